import argparse
from pathlib import Path
from typing import Any

from cellward.cli.common import PART_HELP, Outcome, add_out, load_part, out_folder, table, warn
from cellward.errors import InputError
from cellward.signals import Outputs
from cellward.sim.scenario import find_scenario, load_scenario, scenario_names
from cellward.sim.timeline import Change, describe
from cellward.tomlfile import read_toml
from cellward.tools import file_stem
from cellward.units import format_quantity

_MOST_LINES = 100
_GATE_FIELDS = ("charge_on", "discharge_on", "power_down")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        metavar="SCENARIO",
        nargs="?",
        help="a shipped scenario in any letter case, or the path of one; leave it out for a list",
    )
    parser.add_argument("--part", metavar="PART", help=PART_HELP)
    parser.add_argument("--noise", action="store_true", help="add ±2 codes to every ADC reading")
    parser.add_argument(
        "--copy", metavar="FILE", type=Path, help="save the scenario to adapt it, and run nothing"
    )
    add_out(parser)


def run(args: argparse.Namespace) -> Outcome:
    if args.scenario is None and args.copy:
        raise InputError("--copy needs a SCENARIO; `cellward simulate` lists them")
    if args.scenario is None:
        return _list_scenarios()
    path = find_scenario(args.scenario)
    if args.copy:
        with args.copy.open("xb") as file:
            file.write(path.read_bytes())
        return Outcome({"copy": str(args.copy)}, f"Wrote {args.copy}")
    if args.part is None:
        raise InputError("--part is missing; `cellward parts` lists the shipped ones")
    return _simulate(args)


def _list_scenarios() -> Outcome:
    files = {name: read_toml(find_scenario(name)) for name in scenario_names()}
    details = {
        name: {"description": file["description"], "needs": file.get("needs", [])}
        for name, file in files.items()
    }
    rows = [[name, each["description"], ", ".join(each["needs"])] for name, each in details.items()]
    hint = "Run one with `cellward simulate SCENARIO --part PART`, or save it with `--copy FILE`."
    text = f"{table(['scenario', 'shows', 'needs a part with'], rows)}\n\n{hint}"
    return Outcome({"scenarios": list(details), "details": details}, text)


def _simulate(args: argparse.Namespace) -> Outcome:
    profile = load_part(args.part)
    scenario = load_scenario(args.scenario, profile)
    from cellward.verif.closed_loop.simulation import (
        simulate_to_files,  # bad input need not wait for it
    )

    stem = out_folder(args, profile.name) / file_stem(scenario.name)
    plot, waveform = stem.with_suffix(".png"), stem.with_suffix(".vcd")
    result = simulate_to_files(scenario, profile, plot, waveform, noise=args.noise)
    for warning in result.warnings:
        warn(warning)

    data = {
        "scenario": scenario.name,
        "part": profile.name,
        "duration_s": scenario.duration_s,
        "noise": args.noise,
        "events": [event._asdict() for event in result.events],
        "gates": [_gates(0.0, result.moments[0].outputs)]
        + [_gates(change.time_s, change.after) for change in result.changes if _moves(change)],
        "mismatches": [mismatch._asdict() for mismatch in result.mismatches],
        "warnings": [*profile.warnings, *result.warnings],
        "plot": str(plot),
        "waveform": str(waveform),
    }
    heading = f"{scenario.name} on {profile.name}, {format_quantity(scenario.duration_s, 's')}"
    lines = [": ".join(filter(None, (heading, scenario.description))), ""]
    lines += [_line(change.time_s, describe(change)) for change in result.changes[:_MOST_LINES]]
    if (more := len(result.changes) - _MOST_LINES) > 0:
        lines.append(f"and {more} more changes, which --json lists")
    if not result.changes:
        lines.append("Nothing trips: both FETs stay on.")
    if result.mismatches:
        lines += ["", "The RTL DIFFERS from the golden model:"]
        lines += [_line(*mismatch) for mismatch in result.mismatches]
    else:
        lines += ["", "The RTL matches the golden model."]
    lines += [f"Plot:     {plot}", f"Waveform: {waveform}"]
    return Outcome(data, "\n".join(lines), 1 if result.mismatches else 0)


def _gates(time_s: float, outputs: Outputs) -> dict[str, Any]:
    return {"time_s": time_s} | {name: getattr(outputs, name) for name in _GATE_FIELDS}


def _moves(change: Change) -> bool:
    return change.clock > 0 and _gates(0, change.before) != _gates(0, change.after)


def _line(time_s: float, words: str) -> str:
    return f"{time_s * 1e3:11.3f} ms  {words}"
