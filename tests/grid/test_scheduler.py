import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrisac import ScenarioError
from nrisac.grid.scheduler import Request, schedule
from nrisac.scenario.schema import Carrier
from nrisac.scenario.sensing_keys import Sensing
from tests.helpers import CARRIER


def place(num_prb, sensing, *requests, **carrier):
    return schedule(
        Carrier(**CARRIER, num_prb=num_prb, **carrier), sensing and Sensing(**sensing), requests
    )


def bands(allocation):
    return [band.prbs for band in allocation.users]


def test_users_fill_both_sides_of_a_pinned_chirp_in_any_order():
    allocation = place(51, {"num_prb": 10, "start_prb": 20}, Request("a", 21), Request("b", 20))
    assert bands(allocation) == [range(30, 51), range(20)]


def test_no_guard_is_wasted_beyond_the_carriers_edge():
    allocation = place(31, {"num_prb": 10, "guard_prb": 1}, Request("a", 20))
    assert (allocation.guard_prbs, bands(allocation)) == ((10,), [range(11, 31)])


@pytest.mark.parametrize(
    ("position", "start"), [("low_edge", 0), ("centre", 12), ("high_edge", 24)]
)
def test_position(position, start):
    assert place(30, {"num_prb": 6, "position": position}).sensing.prbs.start == start


def test_shares_follow_the_weights():
    allocation = place(40, {"num_prb": 4}, *(Request(str(w), weight=w) for w in (1, 2, 3)))
    assert list(map(len, bands(allocation))) == [6, 12, 18]


@pytest.mark.parametrize(
    ("sensing", "requests", "message"),
    [
        ({"num_prb": 10, "start_prb": 0}, [Request("a", 5, 8)], "on PRB 8-9"),
        (
            {"num_prb": 10, "start_prb": 0, "guard_prb": 1},
            [Request("a", 5, 10)],
            "guards .* on PRB 10;",
        ),
        (None, [Request("a", 5, 0), Request("b", 5, 4)], "b .* collides with a .* on PRB 4;"),
        (None, [Request("a", 5, 18)], "needs PRB 18-22, but the carrier ends at PRB 19"),
        ({"num_prb": 4, "start_prb": 8}, [Request("a", 9)], "free: PRB 0-7, PRB 12-19"),
        ({"num_prb": 12}, [Request("a", 2, 9)], "free: PRB 0-8, PRB 11-19"),
        ({"num_prb": 4}, [Request("a", in_chirp_band=True)], "no slot"),
        ({"num_prb": 4, "slots": [1]}, [], "beyond the trial"),
        ({"num_prb": 4, "symbols": [1], "symbol_step": 2}, [], "leave no symbol"),
    ],
)
def test_refusals_name_the_prbs(sensing, requests, message):
    with pytest.raises(ScenarioError, match=message):
        place(20, sensing, *requests)


def test_overlap_on_request():
    allocation = place(20, {"num_prb": 10, "start_prb": 0}, Request("a", 5, 8), allow_overlap=True)
    assert bands(allocation) == [range(8, 13)]


def test_free_slots_go_to_a_user():
    sensing = {
        "num_prb": 4,
        "guard_prb": 1,
        "slots": [0, 2],
        "symbols": [0, 1, 2, 4],
        "symbol_step": 2,
    }
    allocation = place(20, sensing, Request("a", in_chirp_band=True), Request("b"), num_symbols=56)
    assert allocation.sensing.symbols == (0, 2, 4, 28, 30, 32)
    assert (allocation.users[0].prbs, allocation.users[0].slots) == (range(5), [1, 3])
    assert (allocation.users[1].prbs, allocation.users[1].slots) == (range(5, 20), [0, 1, 2, 3])


def fits_somehow(num_prb, guard, wanted):
    """Brute force over every start of every band; the first is the chirp."""
    options = [
        [
            set(range(s, s + (width or 1)))
            for s in range(num_prb - (width or 1) + 1)
            if start in (None, s)
        ]
        for width, start in wanted
    ]
    options[0] = [set(range(min(band) - guard, max(band) + guard + 1)) for band in options[0]]
    return any(
        len(set().union(*case)) == sum(map(len, case)) for case in itertools.product(*options)
    )


sized = st.tuples(st.integers(1, 5), st.none() | st.none() | st.integers(0, 10))


@settings(max_examples=400)
@given(
    st.integers(4, 12),
    st.integers(0, 2),
    sized,
    st.lists(sized | st.just((None, None)), max_size=3),
)
def test_allocates_exactly_when_something_fits(num_prb, guard, chirp, users):
    sensing = {"num_prb": chirp[0], "start_prb": chirp[1], "guard_prb": guard}
    requests = [Request(f"u{i}", *wanted) for i, wanted in enumerate(users)]
    if not fits_somehow(num_prb, guard, [chirp, *users]):
        with pytest.raises(ScenarioError, match="PRB|free: none"):
            place(num_prb, sensing, *requests)
        return
    allocation = place(num_prb, sensing, *requests)
    placed = [allocation.sensing.prbs, *bands(allocation)]
    used = [*itertools.chain(*placed), *allocation.guard_prbs]
    assert len(used) == len(set(used)) and set(used) <= set(range(num_prb))
    for band, (width, start) in zip(placed, [chirp, *users], strict=True):
        assert len(band) >= 1 and width in (None, len(band)) and start in (None, band.start)
    assert all(min(abs(p - q) for p in placed[0] for q in band) > guard for band in placed[1:])
