"""`python -m bayesgof` runs the command."""

from bayesgof.command.cli import main

if __name__ == "__main__":
    main(prog_name="bayesgof")
