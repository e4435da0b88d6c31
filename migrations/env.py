"""Alembic's entry point. `mgcontroller.store.migrate` passes in a connection whose transaction is already open."""

from alembic import context

from mgcontroller.store.tables import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata, render_as_batch=True)
context.run_migrations()
