import pytest

AT = "--at 2024-05-01T00:00"


def powers(plan, address="farm/main"):
    return pytest.approx(plan["assets"][address]["power_kw"], abs=1e-5)


@pytest.mark.parametrize("controller", ["", 'policy = "rules"'])
@pytest.mark.parametrize(
    ("order", "address", "expected"),
    [
        ("hold farm/main", "farm/main", 0),
        ("force farm/main --power-kw -1.5", "farm/main", -1.5),
        ("reserve farm/main --soc 0.9", "farm/main", -2),
        ("out farm/grid", "farm/grid", 0),
    ],
)
def test_plans_and_rules_honour_an_override(mgctl, controller, order, address, expected):
    mgctl.edit("[control]", f"[control]\n{controller}")
    mgctl.edit("initial_soc = 0", "initial_soc = 0.5")
    mgctl(f"override {order} --for 2h --at 2024-05-01T03:00")
    for command in ("plan", "run --once"):
        plan = mgctl.json(f"{command} --at 2024-05-01T03:00")
        assert plan["assets"][address]["power_kw"][:2] == pytest.approx([expected] * 2, abs=1e-5)


def test_a_later_override_holds_in_every_step_that_it_touches(mgctl):
    mgctl("override hold farm/main --from 2024-05-01T01:10 --until 2024-05-01T02:10")
    assert powers(mgctl.json(f"plan {AT}")) == [-2, 0, 0, 2]


def test_setting_and_clearing_each_plan_the_step_again_once(mgctl):
    def cycle():
        plan = mgctl.json(f"run --once {AT}")
        return plan["run_id"], round(plan["assets"]["farm/main"]["power_kw"][0], 5)

    assert cycle() == (1, -2)
    mgctl(f"override hold farm/main --for 1h --note 'cell test' {AT}")
    assert [cycle(), cycle()] == [(2, 0), (2, 0)]
    assert "cell test" in mgctl(f"status {AT}").stdout
    assert mgctl.json(f"status {AT}")["overrides"] == mgctl.json(f"override list {AT}")
    mgctl(f"override clear farm/main {AT}")
    assert [cycle(), cycle()] == [(3, -2), (3, -2)]
    assert mgctl.json(f"override list {AT}") == []
    assert "cleared 2024-05-01" in mgctl("override list --all").stdout
    assert "no override 7" in mgctl("override clear 7", exit_code=2).stderr


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("hold farm/main", "--for or --until"),
        ("hold farm/main --for soon", "not a duration"),
        ("hold farm/main --until 2020-01-01", "end later"),
        ("hold farm/main --for 999d", "at most 366 days"),
        ("hold farm/mouse --for 1h", 'did you mean "farm/main"'),
        ("hold farm/grid --for 1h", "only for: battery"),
        ("out farm/house --for 1h", "is a load"),
        ("force farm/main --power-kw 9 --for 1h", "up to 2 kW"),
        ("force farm/main --power-kw nan --for 1h", "cannot run"),
        ("reserve farm/main --soc 80 --for 1h", "80% is 0.8"),
    ],
)
def test_a_bad_override_is_refused_and_nothing_is_stored(mgctl, arguments, expected):
    assert expected in mgctl(f"override {arguments}", exit_code=2).stderr
    assert not mgctl.database.exists()
