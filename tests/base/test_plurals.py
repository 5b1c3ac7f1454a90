from cfo.base.plurals import plural


def test_only_a_count_of_one_takes_the_singular():
    assert [plural(count, "email") for count in (0, 1, 1200)] == [
        "0 emails",
        "1 email",
        "1,200 emails",
    ]
    assert [plural(count, "person is", "people are") for count in (1, 2)] == [
        "1 person is",
        "2 people are",
    ]
