"""Looking at a step before anyone gets it."""

from daemon.model.common import Id, Input, Line, Positive, Values, View


class PreviewQuestion(Input, kw_only=True):
    step_position: Positive
    contact_id: Id | None = None
    variables: Values = {}
    variant: Line | None = None


class Preview(View, kw_only=True):
    subject: str | None
    html: str | None
    text: str | None
    tokens_used: list[str]
    tokens_missing: list[str]
