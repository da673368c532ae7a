import yaml
from hypothesis import example, given
from hypothesis import strategies as st
from ruamel.yaml import YAML

from bagbridge.bag.yaml_text import yaml_text

texts = st.text() | st.sampled_from(["no", "Null", "~", "1e3", "0x1", "12:30", "a: b", ".inf", "-"])
values = st.recursive(
    st.none() | st.integers() | texts,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
)


@given(values)
@example(['"\\ \n\t\x7f\x85\xa0\u2028\ufeff\U0001f600é', {}, [], [[1, 2], {"a": {"b": [3]}}]])
def test_two_libraries_read_back_what_was_written(value):
    text = yaml_text({"key": value})
    assert yaml.safe_load(text) == YAML(typ="safe", pure=True).load(text) == {"key": value}


def test_a_name_that_is_not_utf8_is_still_text():
    assert yaml_text({"name": "caf\udce9"}) == 'name: "caf\ufffd"\n'
