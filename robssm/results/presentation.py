"""The methods of a fit that draw, write or display it."""


class Presentation:
    pass
