import pytest

from tests.studies.export_readers import optima


@pytest.mark.parametrize("suffix", ["lp", "mps", "gboml"])
def test_a_stored_run_is_exported_with_its_own_settings(mgctl, suffix):
    mgctl.run_hours(2)
    cost = mgctl.json("replay 2")["stored_cost"]
    mgctl.edit("0.40", "0.90")
    mgctl(f"export --run 2 -o run.{suffix}")
    for found in optima(mgctl.folder / f"run.{suffix}"):
        assert found == pytest.approx(cost)


def test_it_prints_the_problem_and_stores_nothing(mgctl):
    text = mgctl("export --format lp --at 2024-05-01T00:00").stdout
    assert "as mgctl found it: 0.8\n" in text
    assert "farm_main.charge_kw.0" in text
    assert not mgctl.database.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o problem.txt", "give --format"),
        ("--format lp --at 2024-05-01 --run 1", "not both"),
        ("--format lp --run 1", "no database"),
        ("--format lp -o mgctl.toml", "reads that file"),
    ],
)
def test_bad_options_are_refused(mgctl, options, message):
    assert message in mgctl(f"export {options}", exit_code=2).stderr
