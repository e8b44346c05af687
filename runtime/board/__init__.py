"""The controller on a board: the link to it, the emulator, and flashing."""
