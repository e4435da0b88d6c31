def test_a_backup_is_a_working_database_and_replaces_nothing_unasked(mgctl):
    assert "no database yet" in mgctl("db backup", 2).output
    mgctl.run_hours(1)
    mgctl("db backup copy.db")
    assert mgctl.json("--db copy.db history") == mgctl.json("history")
    assert "--force" in mgctl("db backup copy.db", 2).output
    mgctl("db backup copy.db --force")
    assert "database itself" in mgctl("db backup mgctl.db --force", 2).output
    assert "folder does not exist" in mgctl("db backup missing/copy.db", 2).output
    assert mgctl.json("db backup")["path"] != mgctl.json("db backup")["path"]
    assert "is current" in mgctl("db upgrade").output


def test_pruning_keeps_setpoints_and_the_latest_plan_and_state(mgctl):
    mgctl.run_hours(3)
    history, status = mgctl.json("history"), mgctl.json("status --at 2024-05-01T02:30")
    deleted = mgctl.json("db prune")["deleted"]
    assert (deleted["plans"], deleted["runs"], deleted["measurements"]) == (2, 0, 0)
    assert deleted["state_estimates"] > 0
    assert (mgctl.json("history"), mgctl.json("status --at 2024-05-01T02:30")) == (history, status)
    assert "no longer stored" in mgctl("runs show 1", 2).output

    mgctl.add('[retention]\nruns = "1d"\nplans = "forever"\n')
    assert mgctl.json("db prune")["deleted"]["runs"] == 2
    assert {setpoint["run_id"] for setpoint in mgctl.json("history")} == {3}
    assert mgctl.json("status --at 2024-05-01T02:30") == status


def test_measurements_must_outlast_what_forecasts_learn_from(mgctl):
    mgctl.add('[retention]\nmeasurements = "7d"\n')
    assert "60d" in mgctl("db prune", 2).output
