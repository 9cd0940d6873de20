import pytest

from tests.support import call, connect, costs, data, logged, text, used

PRICES = {"model_prices": "mine=1/0.1/10"}


async def test_a_programs_own_tokens_join_the_bill_and_count_against_the_cap():
    usage = {"model": "mine", "input": 1000, "cached": 1000, "output_tokens": 100}
    async with connect(budget="usd=0.002", **PRICES) as client:
        assert (await call(client, "search", {"bats/usage": usage}, query="a")).is_error
    assert costs()["usd"] == {"tools": 0, "tokens": 0.0021, "total": 0.0021}


async def test_a_reservation_holds_its_worst_case_until_it_is_settled_once():
    wanted = {"bats/reserve": {"model": "mine", "input": 500, "output": 400}}
    async with connect(budget="tokens=1000", **PRICES) as client:
        number = data(await call(client, "budget", wanted))["reservation"]
        assert (await call(client, "budget", wanted)).meta["bats/budget"]["refused"]["key"] == "tokens"
        for spent in (30, 0):
            assert (
                used(
                    await call(client, "budget", {"bats/usage": {"reservation": number, "input": spent}}),
                    "tokens",
                )
                == 30
            )


@pytest.mark.parametrize(
    "usage", [{"input": -5}, {"usd": -1}, {"prompt_tokens": 5}, {"reservation": 1, "usd": 0}, 7]
)
async def test_a_report_can_give_nothing_back(usage):
    async with connect() as client:
        await call(client, "search", query="a")
        result = await call(client, "budget", {"bats/usage": usage})
    assert result.is_error and "bats/usage" in text(result) and logged()[0].cost == 1_000_000


async def test_what_is_kept_back_cannot_be_spent(serper):
    async with connect(budget="usd=0.003") as client:
        await call(client, "search", {"bats/keep": "usd=0.002"}, query=["a", "b"])
    assert len(serper.requests) == 1


async def test_sessions_of_a_group_share_its_cap(serper):
    async with connect() as client:
        for name in ("run/1", "run/2", "other/1"):
            await call(
                client, "search", {"bats/session": name, "bats/group": "search=3"}, query=[name, f"{name}+"]
            )
    assert len(serper.requests) == 5
