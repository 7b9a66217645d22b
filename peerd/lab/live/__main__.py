from peerd.base.program.command import run_command
from peerd.lab.live.commands import lab

if __name__ == "__main__":
    run_command(lab, "peerd.lab.live")
