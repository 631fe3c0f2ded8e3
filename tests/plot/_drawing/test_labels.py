"""Wrapping of names."""

from climvar.plot._drawing.labels import wrap_names


def test_long_names_are_never_shortened_into_the_same_label():
    names = [f"tendency_of_air_temperature_{cause}_at_the_top_of_the_layer" for cause in ("dry", "wet")]
    assert [label.replace("\n", "") for label in wrap_names(names, 50, 7, 2)] == names
