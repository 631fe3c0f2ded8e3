from climvar.simulation import paper_study as study


def test_the_study_sets_our_means_beside_the_papers():
    names = [name for name in study.ROWS if name.startswith("A.1")]
    records = [{"row": name, **study.run_replication(name, index, 1)} for name in names for index in range(3)]
    table = study.compare(records).set_index("estimator")
    assert len(study.ROWS) == 42
    assert (table["replications"] == 3).all()
    assert table.loc["VAR(2)", "paper_f1"] == 0.885
    assert (
        table.loc["default", "relative_error"]
        < table.loc["unpooled", "relative_error"]
        < table.loc["lasso", "relative_error"]
    )
    assert (table["f1"] > table["paper_f1"]).all()
