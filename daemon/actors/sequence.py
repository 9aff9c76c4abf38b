"""One running sequence: who is next, and when."""

from functools import partial

import anyio

from daemon.actors.actor import Actor
from daemon.actors.crew import Crew
from daemon.actors.reader import FRESH_FOR, Reader
from daemon.actors.send import Desk, Promise, Send
from daemon.compose import steps as content
from daemon.model.accounts import Account
from daemon.model.clock import SECOND, Instant, steady, to_moment
from daemon.model.ids import message_id
from daemon.model.llm import LlmUnavailable
from daemon.model.plan import Plan
from daemon.model.sending import Dispatch, MissingVariable, Unwritable
from daemon.pacing.decision import Lane
from daemon.pacing.lineup import Turn
from daemon.pacing.pace import Ledger, Pace
from daemon.pacing.progression import can_reach, variant_for
from daemon.pacing.sender import NEVER
from daemon.services import life_cycle, llm, progress, setbacks, variants
from daemon.services.setbacks import Handout, LlmDown, Setback
from daemon.store import lanes, ledgers, plans, sequences, standings
from daemon.store.lanes import Candidate

_LLM_CALLS_AT_ONCE = 4
_SETBACKS_AT_ONCE = 100
_SENDS_BETWEEN_COMPARISONS = 25
# After working for this long without a break, it lets the others have the loop.
_LONGEST_STINT = SECOND // 200


class SequenceActor(Actor):
    kind = "sequence"

    def __init__(self, crew: Crew, plan: Plan, ledger: Ledger, firsts: list[lanes.First]) -> None:
        super().__init__(crew.stage)
        self.crew, self.id = crew, plan.id
        self.desk = Desk(Pace(plan), ledger, self.wake)
        self._reader = Reader(crew, self.desk, firsts)
        self._setbacks: list[Setback] = []
        self._writing = 0
        self._needs_recount = False
        self._due_at = NEVER

    @property
    def rank(self) -> tuple[int, str]:
        """Sequences that share an account take turns: the one that has waited longest goes first."""
        return self.desk.ledger.latest_slot, self.id

    def uses(self, account_id: str) -> bool:
        return account_id in self.desk.pace.account_ids

    def stir(self) -> None:
        self.desk.is_stale = True
        self.wake()

    def ease(self) -> None:
        self.desk.is_eased = True
        self.wake()

    async def unload(self) -> None:
        self.desk.in_hand.difference_update(each.dispatch.person.enrollment_id for each in self._setbacks)
        self._setbacks.clear()
        self.desk.is_stale = True

    async def turn(self) -> Instant | None:
        desk, stage, stint = self.desk, self.stage, steady()
        allowed_at = min(self._due_at, stage.now())
        while True:
            if desk.is_stale or desk.to_review:
                await self._reread()
            self._hear_from_sends()
            now = stage.now()
            may_send = desk.pace.plan.status == "running" and self.crew.may_send and not desk.standing
            turn = self._reader.lineup.next_turn(now, desk.ledger, self.crew.senders) if may_send else NEVER
            if isinstance(turn, Turn) and len(self._setbacks) < _SETBACKS_AT_ONCE:
                await self._serve(turn, now, allowed_at)
                allowed_at = now
            elif self._setbacks:
                await self._note_setbacks()
            elif not isinstance(turn, Turn):
                return await self._rest(now, turn)
            if (worked := steady() - stint) > _LONGEST_STINT:
                await anyio.sleep(0 if worked < 4 * _LONGEST_STINT else min(worked / SECOND, 0.05))
                stint = steady()

    def _hear_from_sends(self) -> None:
        desk = self.desk
        for lane, place in desk.arrivals:
            self._reader.arrive(lane, place)
        desk.arrivals.clear()
        if desk.is_eased:
            desk.is_eased = False
            self._reader.lineup.unblock()

    async def _reread(self) -> None:
        desk = self.desk
        if refused := list(desk.to_review):
            async with self.crew.change() as tx:
                await setbacks.review(tx, self.id, refused)
            del desk.to_review[: len(refused)]
        desk.is_stale = False
        async with self.crew.read() as tx:
            plan, old = await plans.get(tx, self.id), desk.pace.plan
            firsts = (await lanes.firsts(tx, [self.id], desk.in_hand))[self.id]
        if plan.revision != old.revision:
            desk.pace = Pace(plan)
            self._needs_recount |= _counting(plan) != _counting(old)
        self._reader = Reader(self.crew, desk, firsts)
        if self._needs_recount:
            await self._recount(plan)

    async def _recount(self, plan: Plan) -> None:
        while self.desk.claiming:  # they must be in Postgres before it can count them
            await anyio.sleep(0.005)
        async with self.crew.read() as tx:
            counted = (await ledgers.of_sequences(tx, [plan]))[self.id]
        ledger = self.desk.ledger
        ledger.day, ledger.sent_that_day = counted.day, counted.sent_that_day
        ledger.earlier_days = counted.earlier_days
        self._needs_recount = False

    async def _serve(self, turn: Turn, now: Instant, allowed_at: Instant) -> None:
        lane, member = turn.lane, turn.go.account
        if not lane.cleared:
            async with self.crew.change() as tx:
                await progress.judge(tx, self.id, lane)
            self.desk.is_stale = True
        elif member is None:
            if (candidate := await self._take(lane, now)) is not None:
                self._hand_out(lane, candidate, self._dispatch(lane, candidate, now))
        else:
            # Promised before anything is awaited, so that no other sequence takes the same place.
            account = self.crew.accounts[member.id]
            promise = Promise(self.desk, account.sender, member, turn.go.rotated, now)
            send = None
            try:
                channel = await account.channel()
                if channel is None:
                    account.retire()
                elif (candidate := await self._take(lane, now)) is not None:
                    dispatch = self._dispatch(lane, candidate, now)
                    if self._is_written(lane, candidate, dispatch, account.sender.account):
                        try:
                            send = Send(
                                promise, lane, candidate, dispatch, channel.prepare(dispatch), allowed_at
                            )
                        except (MissingVariable, Unwritable) as error:
                            self._set_back(candidate, dispatch, error, member.id)
                        else:
                            self.desk.in_hand.add(dispatch.person.enrollment_id)
                            account.take(send, channel)
            finally:
                if send is None:
                    promise.take_back()
                    if account.sender.is_capped or account.sender.gap:
                        self.crew.ease(member.id)

    async def _take(self, lane: Lane, now: Instant) -> Candidate | None:
        candidate = await self._reader.take(lane, now)
        if candidate is None:
            return None
        pace = self.desk.pace
        zone = candidate.contact_zone if pace.plan.settings.throttle.use_contact_timezone else lane.zone
        if zone != lane.zone or not can_reach(pace.steps[lane.step_id], candidate):
            self.desk.to_review.append(candidate.person.enrollment_id)
            return None
        return candidate

    def _dispatch(self, lane: Lane, candidate: Candidate, now: Instant) -> Dispatch:
        plan, step = self.desk.pace.plan, self.desk.pace.steps[lane.step_id]
        had = candidate.variant is not None and any(
            each.label == candidate.variant for each in step.all_variants
        )
        return Dispatch(
            tenant_id=self.crew.tenant_id,
            message_id=message_id(candidate.person.enrollment_id, step.id, candidate.resends),
            sequence_id=plan.id,
            sequence=plan.settings,
            step=step if candidate.person.earlier else plan.as_opener(step),
            variant=candidate.variant if had else variant_for(plan, step, candidate.ordinal),
            person=candidate.person,
            at=to_moment(now),
        )

    def _hand_out(self, lane: Lane, candidate: Candidate, dispatch: Dispatch) -> None:
        if self._is_written(lane, candidate, dispatch, None):
            try:
                self._set_back(candidate, dispatch, Handout(*content.render_task(dispatch)))
            except (MissingVariable, Unwritable) as error:
                self._set_back(candidate, dispatch, error)

    def _is_written(
        self, lane: Lane, candidate: Candidate, dispatch: Dispatch, sender: Account | None
    ) -> bool:
        """Whether the LLM has written all that the step needs. If not, it is asked to, and they come again."""
        briefs = content.briefs(dispatch, sender)
        briefs = {key: prompt for key, prompt in briefs.items() if key not in dispatch.person.written}
        if not briefs:
            return True
        if self._writing < _LLM_CALLS_AT_ONCE:
            self._writing += 1
            self.desk.in_hand.add(dispatch.person.enrollment_id)
            self.crew.spawn(partial(self._write, self._setback(candidate, dispatch, LlmDown("")), briefs))
        else:
            self._reader.lineup.set_first(lane, None)  # until a call ends, and the lanes are read again
        return False

    async def _write(self, if_down: Setback, briefs: dict[str, str]) -> None:
        dispatch, crew = if_down.dispatch, self.crew
        enrollment_id = dispatch.person.enrollment_id
        try:
            written = await llm.write(self.context, crew.tenant_id, briefs)
            await crew.insist(lambda tx: standings.keep_written(tx, enrollment_id, dispatch.step.id, written))
        except Exception as error:
            known = isinstance(error, LlmUnavailable)
            if_down.what = LlmDown(
                str(error) if known else f"The LLM could not be asked: {type(error).__name__}."
            )
            await crew.insist(lambda tx: setbacks.note(tx, self.id, [if_down]))
        finally:
            self._writing -= 1
            self.desk.in_hand.discard(enrollment_id)
            self.stir()

    def _setback(
        self,
        candidate: Candidate,
        dispatch: Dispatch,
        what: MissingVariable | Unwritable | LlmDown | Handout,
        account_id: str | None = None,
    ) -> Setback:
        return Setback(dispatch, candidate.version, self.desk.pace.plan.revision, account_id, what)

    def _set_back(
        self,
        candidate: Candidate,
        dispatch: Dispatch,
        what: MissingVariable | Unwritable | Handout,
        account_id: str | None = None,
    ) -> None:
        self.desk.in_hand.add(dispatch.person.enrollment_id)
        self._setbacks.append(self._setback(candidate, dispatch, what, account_id))

    async def _note_setbacks(self) -> None:
        async with self.crew.change() as tx:
            await setbacks.note(tx, self.id, self._setbacks)
        await self.unload()

    async def _rest(self, now: Instant, again: Instant) -> Instant | None:
        desk, lineup = self.desk, self._reader.lineup
        self._due_at = again
        for wait in lineup.waits(now):
            if (account := self.crew.accounts.get(wait.account_id or "")) is not None:
                if wait.is_busy:
                    self._wait_for_room()
                elif wait.reason == "inbox_stale" and account.inbox is not None:
                    account.inbox.refresh()
        if not desk.in_hand and again - now > FRESH_FOR:
            self._reader.forget()
        if desk.trials and (not desk.in_hand or max(desk.trials.values()) >= _SENDS_BETWEEN_COMPARISONS):
            step_ids, desk.trials = list(desk.trials), {}
            async with self.crew.change() as tx:
                for step_id in step_ids:
                    await variants.check_auto_winner(tx, self.id, step_id)
        if not (desk.in_hand or desk.is_stale or desk.arrivals):
            if desk.pace.plan.status != "running":
                del self.crew.sequences[self.id]
                self.stop()
            elif not lineup and not desk.pace.plan.settings.stays_open:
                await self._complete_if_done()
        return None if again >= NEVER else again

    def _wait_for_room(self) -> None:
        for account_id in self.desk.pace.account_ids:
            if (
                account := self.crew.accounts.get(account_id)
            ) is not None and account.sender.full_since is not None:
                account.waiters.add(self)

    async def _complete_if_done(self) -> None:
        async with self.crew.read() as tx:
            if (await sequences.tally(tx, self.id)).open:
                return
        async with self.crew.change() as tx:
            await life_cycle.complete_if_done(tx, self.id)


def _counting(plan: Plan) -> tuple[object, ...]:
    """The settings that decide what a ledger counts."""
    return plan.zone, plan.settings.daily_send_limit is None, plan.settings.warmup_enabled
