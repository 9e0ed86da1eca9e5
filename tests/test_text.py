from mlmc_pkg.text import with_error


def test_a_value_is_shown_to_the_digits_of_its_error():
    assert with_error(10.45058, 0.00487) == ("10.4506", "0.0049")
    assert with_error(1e9 + 0.5, 0.002) == ("1000000000.5000", "0.0020")
    assert with_error(1.23456e-20, 3.2e-23) == ("1.2346e-20", "3.2e-23")
