import pytest

from metampc import InputError
from metampc.training.settings import choose_settings


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("steps", 0),
        ("steps", 1.5),
        ("seed", -1),
        ("tune", "lqr,speed"),
        ("tune", " , "),
        ("preset", "fast"),
        ("solver", "ipopt"),
        ("price", float("nan")),
        ("price", -1),
        ("charge", "time"),
        ("work_limit", 0),
        ("every", -2),
        ("initial_probability", 1.0),
        ("frame_skip", 0),
    ],
)
def test_a_bad_option_is_refused_by_name(option, value):
    with pytest.raises(InputError, match=option):
        choose_settings(**{option: value})


def test_parts_are_read_in_any_order_case_and_spacing():
    assert choose_settings(tune=" MPC, lqr,mpc,") == choose_settings(tune=["lqr", "mpc"])


def test_a_price_lifts_the_work_limit_unless_one_is_given():
    assert choose_settings().work_limit
    assert choose_settings(price=0.0).work_limit is None
    assert choose_settings(charge="work").work_limit is None
    assert choose_settings(price=0.1, work_limit=0.5).work_limit == 0.5
