"""`robssm fit`"""

from typing import Any

from robssm.cli.shared import Column, Data, ModelName, Out, deliver, with_fit_options


@with_fit_options
def fit(
    data: Data, out: Out, model: ModelName = None, column: Column = None, *, options: dict[str, Any]
) -> None:
    """Fit a model, and write its tables, report and saved fit."""
    from robssm import api
    from robssm.storage.results_folder import check_folder

    check_folder(out)
    deliver(api.fit(model, data, column=column, **options), out)
