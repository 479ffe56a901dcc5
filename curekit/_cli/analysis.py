"""`curekit compare` and `curekit fit`."""

from typing import Any

from curekit._cli import options as o


def compare(
    data: o.Data = None,
    example: o.Example = None,
    time: o.Time = None,
    event: o.Event = None,
    event_value: o.EventValue = None,
    by: o.By = None,
    where: o.Where = None,
    id: o.Id = None,
    missing: o.Missing = None,
    not_missing: o.NotMissing = None,
    entry: o.Entry = None,
    resolution: o.Resolution = None,
    rounding: o.Rounding = None,
    models: o.Models = None,
    cure: o.Cure = None,
    latency: o.Latency = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    alpha: o.Alpha = None,
    statistic: o.Statistic = None,
    censoring: o.Censoring = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    start: o.Start = None,
    end: o.End = None,
    unit: o.Unit = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    config: o.Config = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Test whether any of the candidate models is adequate, and select one."""
    _analyse(locals(), test=True)


def fit(
    data: o.Data = None,
    example: o.Example = None,
    time: o.Time = None,
    event: o.Event = None,
    event_value: o.EventValue = None,
    by: o.By = None,
    where: o.Where = None,
    id: o.Id = None,
    missing: o.Missing = None,
    not_missing: o.NotMissing = None,
    entry: o.Entry = None,
    resolution: o.Resolution = None,
    rounding: o.Rounding = None,
    models: o.Models = None,
    cure: o.Cure = None,
    latency: o.Latency = None,
    start: o.Start = None,
    end: o.End = None,
    unit: o.Unit = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    config: o.Config = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Fit cure models, without testing them."""
    _analyse(locals(), test=False)


def _analyse(flags: dict[str, Any], *, test: bool) -> None:
    from curekit._api.plan import make_plan
    from curekit._api.results import result_of
    from curekit._cli.output import tell
    from curekit._cli.stored import print_run

    given = {name: None if value is False or value == [] else value for name, value in flags.items()}
    plan = make_plan(given | {"models": o.joined(flags["models"])}, test=test)
    if plan.bootstrap and "seed" not in plan.options:
        tell(f"Drew the seed {plan.bootstrap.seed}. Repeat this run with --seed {plan.bootstrap.seed}.")
    run = plan.carry_out(show_progress=True)
    try:
        print_run(run.summary, json=plan.options.get("json", False))
    finally:
        if plan.out:
            tell(f"Stored the run in '{result_of(run).save(plan.out)}'.")
