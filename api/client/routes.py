"""A method for each route. Wherever a sequence, step or account is named, its custom id will do."""

from collections.abc import AsyncIterator, Callable
from datetime import datetime
from pathlib import Path

from api.client.transport import Fields, OnProgress, Transport
from daemon.model.accounts import Account, AccountFields, AccountTest
from daemon.model.analytics import Analytics, Results
from daemon.model.audiences import AudiencePreview, AudienceQuestion
from daemon.model.common import Page, PageQuery, Values, View
from daemon.model.contacts import Contact, ContactFields, ContactList, Imported, ListFields
from daemon.model.enrollments import (
    Enroll,
    Enrolled,
    Enrollment,
    EnrollmentQuery,
    EnrollQuery,
    Pause,
    ScoreHistory,
    ScoreQuery,
    Stop,
    Stopped,
)
from daemon.model.events import Event, EventQuery
from daemon.model.forecast import Forecast, ForecastQuery
from daemon.model.inbox import Answer, Reply, ReplyQuery
from daemon.model.messages import Message, MessageQuery, Resolve
from daemon.model.previews import Preview, PreviewQuestion
from daemon.model.schedules import Schedule, ScheduleFields
from daemon.model.sequences import Changed, Launched, NewSequence, Pool, Resume, Sequence, SequenceQuery
from daemon.model.suppressions import NewSuppression, Suppression
from daemon.model.tasks import Task, TaskQuery
from daemon.model.tenants import CreatedKey, CreatedTenant, Key, NewKey, NewTenant, NodeView, Tenant, Usage


class Client(Transport):
    async def tenants(self, query: PageQuery | None = None) -> Page[Tenant]:
        return await self.call(Page[Tenant], "GET /v1/tenants", query=query)

    async def create_tenant(self, tenant: NewTenant | Values) -> CreatedTenant:
        return await self.call(CreatedTenant, "POST /v1/tenants", body=tenant)

    async def update_tenant(self, id: str, changes: Values) -> Tenant:
        return await self.call(Tenant, "PATCH /v1/tenants/{}", id, body=changes)

    async def nodes(self) -> Page[NodeView]:
        return await self.call(Page[NodeView], "GET /v1/nodes")

    async def usage(self) -> Usage:
        return await self.call(Usage, "GET /v1/usage")

    async def keys(self, query: PageQuery | None = None) -> Page[Key]:
        return await self.call(Page[Key], "GET /v1/keys", query=query)

    async def create_key(self, key: NewKey | Values) -> CreatedKey:
        return await self.call(CreatedKey, "POST /v1/keys", body=key)

    async def delete_key(self, id: str) -> Values:
        return await self.call(Values, "DELETE /v1/keys/{}", id)

    async def accounts(self, query: PageQuery | None = None) -> Page[Account]:
        return await self.call(Page[Account], "GET /v1/send-accounts", query=query)

    async def account(self, id: str) -> Account:
        return await self.call(Account, "GET /v1/send-accounts/{}", id)

    async def create_account(self, account: AccountFields | Values) -> Account:
        return await self.call(Account, "POST /v1/send-accounts", body=account)

    async def update_account(self, id: str, changes: Values) -> Account:
        return await self.call(Account, "PATCH /v1/send-accounts/{}", id, body=changes)

    async def test_account(self, id: str) -> AccountTest:
        return await self.call(AccountTest, "POST /v1/send-accounts/{}/test", id)

    async def schedules(self, query: PageQuery | None = None) -> Page[Schedule]:
        return await self.call(Page[Schedule], "GET /v1/schedules", query=query)

    async def schedule(self, id: str) -> Schedule:
        return await self.call(Schedule, "GET /v1/schedules/{}", id)

    async def create_schedule(self, schedule: ScheduleFields | Values) -> Schedule:
        return await self.call(Schedule, "POST /v1/schedules", body=schedule)

    async def update_schedule(self, id: str, changes: Values) -> Schedule:
        return await self.call(Schedule, "PATCH /v1/schedules/{}", id, body=changes)

    async def contacts(self, query: Fields | None = None) -> Page[Contact]:
        return await self.call(Page[Contact], "GET /v1/contacts", query=query)

    async def contact(self, id: str) -> Contact:
        return await self.call(Contact, "GET /v1/contacts/{}", id)

    async def save_contact(self, contact: ContactFields | Values) -> Contact:
        return await self.call(Contact, "POST /v1/contacts", body=contact)

    async def update_contact(self, id: str, changes: Values) -> Contact:
        return await self.call(Contact, "PATCH /v1/contacts/{}", id, body=changes)

    async def import_contacts(
        self, file: Path | bytes, query: Fields | None = None, on_progress: OnProgress | None = None
    ) -> Imported:
        route = "POST /v1/contacts/import"
        return await self.upload(Imported, route, file=file, query=query, on_progress=on_progress)

    async def lists(self, query: PageQuery | None = None) -> Page[ContactList]:
        return await self.call(Page[ContactList], "GET /v1/lists", query=query)

    async def create_list(self, fields: ListFields | Values) -> ContactList:
        return await self.call(ContactList, "POST /v1/lists", body=fields)

    async def suppressions(self, query: Fields | None = None) -> Page[Suppression]:
        return await self.call(Page[Suppression], "GET /v1/suppressions", query=query)

    async def create_suppression(self, entry: NewSuppression) -> Suppression:
        return await self.call(Suppression, "POST /v1/suppressions", body=entry)

    async def delete_suppression(self, id: str) -> Values:
        return await self.call(Values, "DELETE /v1/suppressions/{}", id)

    async def sequences(self, query: SequenceQuery | None = None) -> Page[Sequence]:
        return await self.call(Page[Sequence], "GET /v1/sequences", query=query)

    async def sequence(self, id: str) -> Sequence:
        return await self.call(Sequence, "GET /v1/sequences/{}", id)

    async def create_sequence(self, sequence: NewSequence | Values) -> Sequence:
        return await self.call(Sequence, "POST /v1/sequences", body=sequence)

    async def update_sequence(self, id: str, changes: Values) -> Sequence:
        return await self.call(Sequence, "PATCH /v1/sequences/{}", id, body=changes)

    async def delete_sequence(self, id: str) -> Values:
        return await self.call(Values, "DELETE /v1/sequences/{}", id)

    async def clone(self, id: str) -> Sequence:
        return await self.call(Sequence, "POST /v1/sequences/{}/clone", id)

    async def launch(self, id: str) -> Launched:
        return await self.call(Launched, "POST /v1/sequences/{}/launch", id)

    async def pause(self, id: str) -> Changed:
        return await self.call(Changed, "POST /v1/sequences/{}/pause", id)

    async def resume(self, id: str, acknowledge_restore: bool = False) -> Changed:
        body = Resume(acknowledge_restore=acknowledge_restore)
        return await self.call(Changed, "POST /v1/sequences/{}/resume", id, body=body)

    async def cancel(self, id: str) -> Changed:
        return await self.call(Changed, "POST /v1/sequences/{}/cancel", id)

    async def pool(self, id: str) -> Pool:
        return await self.call(Pool, "GET /v1/sequences/{}/mailbox-pool", id)

    async def set_pool(self, id: str, send_account_ids: list[str]) -> Pool:
        body = {"send_account_ids": send_account_ids}
        return await self.call(Pool, "PUT /v1/sequences/{}/mailbox-pool", id, body=body)

    async def preview_audience(self, question: AudienceQuestion) -> AudiencePreview:
        return await self.call(AudiencePreview, "POST /v1/sequences/preview-audience", body=question)

    async def preview(self, id: str, question: PreviewQuestion) -> Preview:
        return await self.call(Preview, "POST /v1/sequences/{}/preview", id, body=question)

    async def forecast(self, id: str, query: ForecastQuery | None = None) -> Forecast:
        return await self.call(Forecast, "GET /v1/sequences/{}/forecast", id, query=query)

    async def analytics(self, id: str) -> Analytics:
        return await self.call(Analytics, "GET /v1/sequences/{}/analytics", id)

    async def step_results(self, id: str, step_id: str) -> Results:
        return await self.call(Results, "GET /v1/sequences/{}/steps/{}/results", id, step_id)

    async def set_winner(self, id: str, step_id: str, winner: str) -> Values:
        body = {"winner": winner}
        return await self.call(Values, "POST /v1/sequences/{}/steps/{}/winner", id, step_id, body=body)

    async def enroll(self, id: str, people: Enroll | Values, query: EnrollQuery | None = None) -> Enrolled:
        return await self.call(Enrolled, "POST /v1/sequences/{}/enroll", id, body=people, query=query)

    async def enroll_file(
        self, id: str, file: Path | bytes, query: Fields | None = None, on_progress: OnProgress | None = None
    ) -> Enrolled:
        route = "POST /v1/sequences/{}/enroll-csv"
        return await self.upload(Enrolled, route, id, file=file, query=query, on_progress=on_progress)

    async def enrollments(self, query: EnrollmentQuery | None = None) -> Page[Enrollment]:
        return await self.call(Page[Enrollment], "GET /v1/enrollments", query=query)

    async def enrollment(self, id: str) -> Enrollment:
        return await self.call(Enrollment, "GET /v1/enrollments/{}", id)

    async def set_variables(self, id: str, variables: Values) -> Enrollment:
        return await self.call(Enrollment, "PATCH /v1/enrollments/{}", id, body={"variables": variables})

    async def pause_enrollment(self, id: str, until: datetime | None = None) -> Enrollment:
        return await self.call(
            Enrollment, "POST /v1/enrollments/{}/pause", id, body=Pause(paused_until=until)
        )

    async def resume_enrollment(self, id: str) -> Enrollment:
        return await self.call(Enrollment, "POST /v1/enrollments/{}/resume", id)

    async def stop_enrollment(self, id: str, stop: Stop) -> Stopped:
        return await self.call(Stopped, "POST /v1/enrollments/{}/stop", id, body=stop)

    async def reach_goal(self, id: str) -> Enrollment:
        return await self.call(Enrollment, "POST /v1/enrollments/{}/goal", id)

    async def delete_enrollment(self, id: str) -> Values:
        return await self.call(Values, "DELETE /v1/enrollments/{}", id)

    async def score_history(self, id: str, query: ScoreQuery | None = None) -> ScoreHistory:
        return await self.call(ScoreHistory, "GET /v1/enrollments/{}/score-history", id, query=query)

    async def messages(self, query: MessageQuery | None = None) -> Page[Message]:
        return await self.call(Page[Message], "GET /v1/messages", query=query)

    async def message(self, id: str) -> Message:
        return await self.call(Message, "GET /v1/messages/{}", id)

    async def resolve(self, id: str, resolution: Resolve) -> Message:
        return await self.call(Message, "POST /v1/messages/{}/resolve", id, body=resolution)

    async def inbox(self, query: ReplyQuery | None = None) -> Page[Reply]:
        return await self.call(Page[Reply], "GET /v1/inbox", query=query)

    async def mark_reply(self, id: str, changes: Values) -> Reply:
        return await self.call(Reply, "PATCH /v1/inbox/{}", id, body=changes)

    async def answer_reply(self, id: str, answer: Answer) -> Values:
        return await self.call(Values, "POST /v1/inbox/{}/reply", id, body=answer)

    async def tasks(self, query: TaskQuery | None = None) -> Page[Task]:
        return await self.call(Page[Task], "GET /v1/tasks", query=query)

    async def complete_task(self, id: str, note: str | None = None) -> Task:
        return await self.call(Task, "POST /v1/tasks/{}/complete", id, body={"note": note} if note else None)

    async def skip_task(self, id: str, note: str | None = None) -> Task:
        return await self.call(Task, "POST /v1/tasks/{}/skip", id, body={"note": note} if note else None)

    async def events(self, query: EventQuery | None = None) -> list[Event]:
        return (await self.call(_Events, "GET /v1/events", query=query)).items

    def stream(
        self, last_event_id: str | None = None, on_open: Callable[[], object] | None = None
    ) -> AsyncIterator[Event]:
        """Events as they happen. It ends only by raising: call again with the last id that you saw."""
        return self.listen("GET /v1/events/stream", last_event_id, on_open)


class _Events(View):
    items: list[Event]
