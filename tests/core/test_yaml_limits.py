import pytest

from climvar import InputError
from climvar.pipeline.config.yaml_file import read_pipeline


def aliases(levels, width, first="x", form="[{}]"):
    lines = [f"a{n}: &a{n} " + form.format(", ".join([f"*a{n - 1}"] * width)) for n in range(1, levels + 1)]
    return "\n".join([f"a0: &a0 {first}", *lines])


REFUSED = {
    "aliases of aliases": (aliases(10, 10), "line 6: With its aliases written out"),
    "merges of merges": (aliases(10, 10, "{k: v}", "{{<<: [{}]}}"), "line 6: With its aliases written out"),
    "aliases of empty lists": (aliases(10, 10, "[]"), "line 6: With its aliases written out"),
    "aliases of a long text": (aliases(2, 30, "x" * 5000), "line 3: With its aliases written out"),
    "a chain of aliases": (aliases(2000, 1), "line 51: Values are nested over 50"),
    "brackets": ("data: " + "[" * 5000 + "]" * 5000, "line 1: Values are nested over 50"),
    "unclosed braces": ("data: " + "{a: " * 5000, "line 1: Values are nested over 50"),
    "dashes": ("data:\n" + "- " * 5000 + "x", "line 2: Values are nested over 50"),
    "a merge of itself": ("a: &a {<<: *a}", "line 1: An alias refers to itself"),
    "a huge file": ("# words\n" * 300_000, "has over 2,000,000 characters"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_a_file_beyond_the_limits_is_refused(tmp_path, text, message):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"study\.yaml,? {message}"):
        read_pipeline(tmp_path / "study.yaml")


def test_a_thousand_regions_that_share_an_alias_are_well_within_them(tmp_path):
    regions = [f"  r{n}: {{<<: *box, north: {n % 80 + 1}}}" for n in range(1000)]
    first = ["data: [{path: a.nc}]", "regions:", "  first: &box {west: 0, east: 9, south: 0, north: 9}"]
    (tmp_path / "study.yaml").write_text("\n".join(first + regions))
    assert len(read_pipeline(tmp_path / "study.yaml").regions) == 1001
