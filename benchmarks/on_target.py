"""The examples with `riccati` on an emulated Cortex-M4F, with the processor in the loop."""

import shutil

from setting import Setting, classical, print_table

from metampc.commands import codegen, pil
from metampc.commands.timing import profile
from metampc.examples import EXAMPLES
from metampc.sources import load_source

BOARD = "mps2-an386"
TOOLS = {
    "arm-none-eabi-gcc": "gcc-arm-none-eabi libnewlib-arm-none-eabi",
    "qemu-system-arm": "qemu-system-arm",
}
OTHER_EPISODES = 5
"""Of the examples other than the pendulum, which are slower to emulate."""


def missing_packages() -> str:
    return " ".join(packages for tool, packages in TOOLS.items() if not shutil.which(tool))


def on_emulated_target(setting: Setting) -> None:
    if missing := missing_packages():
        print(f"\nThe emulated target is skipped: install Debian's {missing}")
        return
    rows = []
    for example in EXAMPLES:
        bundle, means = load_source(example), []
        for kind, source in (("classical", classical(bundle.spec)), ("learned", bundle)):
            export = codegen(source, setting.folder / f"{example}-{kind}", solver="riccati")
            result = pil(
                export.path,
                BOARD,
                scenarios=setting.scenarios_of(example),
                episodes=setting.count or (None if example == "pendulum" else OTHER_EPISODES),
                seed=setting.seed,
            )
            steps, image = profile([result.target.runs], "instructions"), result.target.firmware
            assert image is not None and result.target.unit == "instructions"
            means.append(steps.mean)
            rows.append(
                [
                    f"{example}, {kind}",
                    str(steps.episodes),
                    f"{steps.mean:,.0f}",
                    f"{steps.mean / means[0]:.2f}",
                    f"{steps.max:,.0f}",
                    f"{image.ram:,}",
                    f"{image.flash:,}",
                    f"{steps.cost:.1f}",
                    f"{steps.cost / result.host.cost.mean():.4f}",
                ]
            )
    print_table(
        f"riccati on QEMU's {BOARD}, an emulated M4F. Instructions per step; bytes of the whole "
        f"firmware, stack included. Pendulum episodes {setting.origin('pendulum')}.",
        ["Example", "Episodes", "Mean", "/ classical", "Max", "RAM", "Flash", "Cost", "/ host"],
        rows,
    )
