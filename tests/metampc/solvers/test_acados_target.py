"""What a user is told of an acados that was built for a chip with the wrong options."""

import subprocess

import pytest

from metampc import InputError, MetampcError
from metampc.solvers.acados_install import INTERFACE, LIBRARIES, find_acados
from metampc.solvers.acados_target import target_build

M7 = ["-mcpu=cortex-m7", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv5-d16"]
M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]


def prefix_with(folder, flags, compiler="arm-none-eabi-gcc", target="GENERIC", types=""):
    """Headers and archives that have what is looked at, and no acados in them."""
    texts = {
        INTERFACE: "",
        "include/blasfeo/include/blasfeo_target.h": f"#define TARGET_{target}\n",
        "include/acados/utils/types.h": types,
        "lib/unit.c": "double twice(double x) { return 2 * x; }\n",
    }
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    subprocess.run([compiler, *flags, "-c", "unit.c"], cwd=folder / "lib", check=True)
    for library in LIBRARIES:
        subprocess.run(["ar", "rc", f"lib{library}.a", "unit.o"], cwd=folder / "lib", check=True)
    return folder


def said_after_a_failed_link(prefix):
    with pytest.raises(MetampcError) as caught, target_build(prefix, M7, "0.2.2"):
        raise MetampcError("cannot link")
    return str(caught.value)


def test_a_right_build_is_not_blamed(tmp_path):
    assert said_after_a_failed_link(prefix_with(tmp_path, M7)) == "cannot link"


@pytest.mark.parametrize(
    ("built", "advice"),
    [
        ({"flags": M7[:2]}, f'Build it with -DCMAKE_C_FLAGS="{" ".join(M7)}"'),
        ({"flags": [], "compiler": "cc"}, "Build it with -DCMAKE_C_COMPILER=arm-none-eabi-gcc"),
        ({"flags": M7, "target": "ARMV7A_ARM_CORTEX_A9"}, "with -DBLASFEO_TARGET=GENERIC"),
        ({"flags": M7, "types": "#define ACADOS_INFTY 1e10"}, "It is not acados 0.2.2"),
    ],
)
def test_a_wrong_option_is_named(tmp_path, built, advice):
    assert advice in said_after_a_failed_link(prefix_with(tmp_path, **built))


def test_code_that_would_link_but_fault_is_refused_beforehand(tmp_path):
    with target_build(prefix_with(tmp_path / "smaller", M4), M7, "0.2.2"):
        pass
    larger = prefix_with(tmp_path / "larger", M7)
    with pytest.raises(InputError, match="-mfpu=fpv4-sp-d16"), target_build(larger, M4, "0.2.2"):
        pass


def test_the_hosts_own_acados_is_told_from_a_wrong_folder(tmp_path):
    assert "-DBUILD_SHARED_LIBS=OFF" in said_after_a_failed_link(find_acados().prefix)
    assert "ACADOS_INSTALL_DIR" in said_after_a_failed_link(tmp_path)
