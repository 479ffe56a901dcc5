"""Running the `curekit` program within the test's own process."""

import contextlib
import io
import json
from functools import cache
from typing import NamedTuple

import pytest
import typer.main

from tests.internals.interface import main

# Typer would build every command and flag anew for each call, which takes longer than most commands do.
typer.main.get_command = cache(typer.main.get_command)


class Ended(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))

    @property
    def refusal(self):
        assert (self.code, self.out) == (2, "")
        return self.err


def command(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return Ended(ended.value.code, out.getvalue(), err.getvalue())
