from pandapower_metaopt.methods.sampling import rows_to_confirm


def test_the_sample_is_the_middle_of_equal_spans_beside_the_critical_rows():
    assert rows_to_confirm(81, [80, 3, 30], sampled=4) == [3, 10, 30, 50, 70, 80]


def test_few_rows_are_each_confirmed_once():
    assert rows_to_confirm(2, [1], sampled=4) == [0, 1]
    assert rows_to_confirm(0, [], sampled=4) == []
