from robssm.paper.command import app

app(prog_name="python -m robssm.paper")
