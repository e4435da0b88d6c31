"""The first schema."""

from alembic import op
from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    String,
    UniqueConstraint,
)

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "measurements",
        Column("series", String, primary_key=True),
        Column("start", BigInteger, primary_key=True),
        Column("seconds", Integer, nullable=False),
        Column("value", Double, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "forecasts",
        Column("series", String, primary_key=True),
        Column("start", BigInteger, primary_key=True),
        Column("issued_at", BigInteger, primary_key=True),
        Column("seconds", Integer, nullable=False),
        Column("value", Double, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "series_changes",
        Column("series", String, primary_key=True),
        Column("version", BigInteger, primary_key=True),
        Column("first_start", BigInteger),
        Column("last_start", BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "imports",
        Column("series", String, primary_key=True),
        Column("fingerprint", String, nullable=False),
        Column("imported_at", BigInteger, nullable=False),
    )
    op.create_table(
        "states",
        Column("asset", String, primary_key=True),
        Column("source", String, primary_key=True),
        Column("at", BigInteger, primary_key=True),
        Column("state", JSON, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "settings",
        Column("id", Integer, primary_key=True),
        Column("digest", String, nullable=False),
        Column("document", String, nullable=False),
        UniqueConstraint("digest"),
    )
    op.create_table(
        "runs",
        Column("id", Integer, primary_key=True),
        Column("start", BigInteger, nullable=False),
        Column("revision", Integer, nullable=False),
        Column("issued_at", BigInteger, nullable=False),
        Column("status", String, nullable=False),
        Column("cost", Double, nullable=False),
        Column("unserved_kwh", Double, nullable=False),
        Column("solve_seconds", Double, nullable=False),
        Column("warnings", JSON, nullable=False),
        Column("settings_id", Integer, ForeignKey("settings.id")),
        Column("first_step", String),
        UniqueConstraint("start", "revision"),
    )
    op.create_table(
        "plans",
        Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
        Column("summary", LargeBinary, nullable=False),
        Column("document", LargeBinary, nullable=False),
        Column("inputs", LargeBinary, nullable=False),
    )
    op.create_table(
        "setpoints",
        Column("start", BigInteger, primary_key=True),
        Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
        Column("asset", String, primary_key=True),
        Column("seconds", Integer, nullable=False),
        Column("power_kw", Double, nullable=False),
        Column("details", JSON, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_setpoints_run_id", "setpoints", ["run_id"])
    op.create_table(
        "outcomes",
        Column("start", BigInteger, primary_key=True),
        Column("asset", String, primary_key=True),
        Column("seconds", Integer, nullable=False),
        Column("power_kw", Double, nullable=False),
        Column("details", JSON, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "overrides",
        Column("id", Integer, primary_key=True),
        Column("asset", String, nullable=False),
        Column("kind", String, nullable=False),
        Column("start", BigInteger, nullable=False),
        Column("end", BigInteger, nullable=False),
        Column("power_kw", Double),
        Column("soc", Double),
        Column("note", String, nullable=False),
        Column("created_at", BigInteger, nullable=False),
        Column("cleared_at", BigInteger),
        Column("is_planned", Boolean, nullable=False),
    )
    op.create_table(
        "fetches",
        Column("id", Integer, primary_key=True),
        Column("series", String, nullable=False),
        Column("at", BigInteger, nullable=False),
        Column("account", String, nullable=False),
        Column("fingerprint", String, nullable=False),
        Column("request", String, nullable=False),
        Column("error", String),
        Column("is_permanent", Boolean, nullable=False),
        Column("failures", Integer, nullable=False),
        Column("retry_at", BigInteger),
        Column("changed", Integer, nullable=False),
        Column("covers_until", BigInteger),
    )
    op.create_table(
        "provider_calls",
        Column("id", Integer, primary_key=True),
        Column("account", String, nullable=False),
        Column("at", BigInteger, nullable=False),
    )
    op.create_table(
        "device_events",
        Column("id", Integer, primary_key=True),
        Column("at", BigInteger, nullable=False),
        Column("device", String, nullable=False),
        Column("operation", String, nullable=False),
        Column("error", String),
    )
    op.create_index("ix_fetches_series", "fetches", ["series"])
    op.create_table(
        "failures",
        Column("at", BigInteger, primary_key=True, autoincrement=False),
        Column("message", String, nullable=False),
    )
