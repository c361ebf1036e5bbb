"""Scratch databases on the PostgreSQL server that SIMSELECT_TEST_POSTGRES names."""

import os
import uuid
from contextlib import contextmanager

import psycopg
from sqlalchemy import make_url

from tests.support.tools import need

URL = os.environ.get("SIMSELECT_TEST_POSTGRES")
MISSING = (
    "No PostgreSQL to test on. Set SIMSELECT_TEST_POSTGRES to the URL of a server on which "
    "the tests may create databases."
)


@contextmanager
def scratch_database():
    need(URL, "PostgreSQL")
    name = f"simselect_{uuid.uuid4().hex}"
    with psycopg.connect(URL, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            yield make_url(URL).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
