"""`metampc doctor`"""

from metampc import commands
from metampc.cli import options
from metampc.cli.terminal import say, say_json, say_next, say_table, working


def doctor(as_json: options.Json = False) -> None:
    """List what is installed, and how to get the rest.

    It downloads nothing and changes nothing.

    Example:
      metampc doctor
    """
    with working("Looking"):
        findings = commands.doctor()
    if as_json:
        say_json({"findings": findings})
        return
    say_table([["ok" if f.present else "--", f.name, f.detail] for f in findings], left=3)
    for finding in findings:
        if not finding.present:
            say(f"\n{finding.name}, for {finding.purpose}:\n  {finding.remedy}")
    say()
    say_next("init", "pendulum", "my-plant")
