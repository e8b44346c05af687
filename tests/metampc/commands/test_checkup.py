import pytest

from metampc.commands import checkup

LISTINGS = {
    "ioreg": "+-o Root  <class IORegistryEntry>\n  +-o STM32 STLink@14200000  <class IOUSBDevice>",
    "usbconfig": "ugen0.2: <STM32 STLink> at usbus0, cfg=0 md=HOST",
    "lsusb": "Bus 001 Device 001: ID 1d6b:0002 hub\nBus 001 Device 004: ID 0483:374b STM32 STLink",
    "pyocd": "  #   Probe/Board\n-----\n  0   STM32 STLink",
}


@pytest.mark.parametrize("program", [*LISTINGS, None])
def test_a_probe_is_found_where_there_is_no_sys(tmp_path, monkeypatch, program):
    monkeypatch.setattr(checkup, "_USB_DEVICES", tmp_path / "sys")
    monkeypatch.setattr(checkup, "_path", lambda: str(tmp_path))
    monkeypatch.setattr(checkup, "comports", list)
    if program:
        (tmp_path / program).write_text(f"#!/bin/sh\necho '{LISTINGS[program]}'\n")
        (tmp_path / program).chmod(0o755)
    (probe,) = (finding for finding in checkup.doctor() if finding.name == "debug probe")
    assert (probe.present, probe.detail) == (
        bool(program),
        "STM32 STLink" if program else "not found",
    )
