"""The reproduction of Aeberhard et al. (2020). Run it with `python -m robssm.paper`."""
