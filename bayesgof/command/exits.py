"""The command's exit statuses. Python and click give 1 for any crash, but here 1 means misfit."""

import os
import sys
import traceback
from typing import Any

import click

MISFIT = 1
BAD_INPUT = 2
FAILED = 3
INTERRUPTED = 130
PIPE_CLOSED = 141


class Commands(click.Group):
    """A group whose commands never fail with status 1."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.UsageError, click.exceptions.Exit):
            raise
        except (KeyboardInterrupt, click.Abort):
            click.echo("Interrupted.", err=True)
            sys.exit(INTERRUPTED)
        except BrokenPipeError:
            # Python flushes again as it ends, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(PIPE_CLOSED)
        except MemoryError:
            click.echo("Error: Out of memory. Use fewer rows or a smaller model.", err=True)
            sys.exit(FAILED)
        except Exception:
            traceback.print_exc()
            click.echo("Error: The command failed, and reached no verdict.", err=True)
            sys.exit(FAILED)
