"""Grades answers and chooses among repeats, in a session of its own so that the cost stays apart."""

import logging
from collections import defaultdict
from functools import partial

import anyio

from bats_clients.agents.deps import AgentDeps
from bats_clients.agents.method import MethodTools
from bats_clients.agents.remote import RemoteSession
from bats_clients.evaluation.dataset import Question
from bats_clients.evaluation.matching import matches
from bats_clients.evaluation.results import Grade, Results, Selection
from bats_policies.block import quote
from bats_policies.loose_json import as_text, objects_in
from bats_policies.selection import LETTERS, canonical, is_none, most_common
from bats_server.errors import clip
from bats_server.models.asking import UnusableReplyError, ask
from bats_server.models.metered import MeteredModel
from bats_server.net.retries import ServiceError

logger = logging.getLogger(__name__)

METHODS = ("majority", "best")
_VERDICTS = {"yes": True, "true": True, "no": False, "false": False}


class Grader:
    """Grades answers and chooses among repeats, once each. With no model, answers have to match exactly."""

    def __init__(
        self, deps: AgentDeps, session: RemoteSession, model: MeteredModel | None, results: Results
    ) -> None:
        self._deps = deps
        self._session = session
        self._model = model
        self._results = results
        self._locks: dict[str, anyio.Lock] = defaultdict(anyio.Lock)

    async def catch_up(self, question: Question, answers: list[str], pool: list[str]) -> None:
        """Grade the answers that have no grade, and choose among `pool` by each method.

        What fails stays ungraded, and is retried by the next run of the eval.
        """
        async with self._locks[question.id]:  # Two runs with one answer must not both pay for its grade.
            try:
                for answer in answers:
                    if self._results.is_correct(question, answer) is None:
                        self._results.add(await self._grade(question, answer))
                for method in METHODS if len(pool) > 1 else ():
                    if self._results.selected(question, method, pool) is None:
                        answer = await self._select(question, method, pool)
                        self._results.add(
                            Selection(question=question.id, method=method, among=pool, answer=answer)
                        )
            except (ServiceError, UnusableReplyError) as error:
                logger.warning("question %s is not graded: %s", question.id, error)

    async def _grade(self, question: Question, answer: str) -> Grade:
        if self._model is None:
            return Grade(
                question=question.id,
                answer=answer,
                correct=any(map(partial(matches, answer), question.answers)),
            )
        prompts, gold = self._deps.prompts, "\n".join(map(quote, question.answers))
        prompt = prompts.render(
            "grade", question=quote(question.text), response=quote(answer, 4000), gold=gold
        )
        correct, reason = await ask(self._model, self._session, "grader", prompt, _parse_grade, prompts)
        return Grade(question=question.id, answer=answer, correct=correct, reason=reason)

    async def _select(self, question: Question, method: str, pool: list[str]) -> str:
        real = [answer for answer in pool if not is_none(answer)][: len(LETTERS)]
        if len(set(map(canonical, real))) < 2 or (method == "majority" and self._model is None):
            return most_common(real) or "None"
        if (
            choice := await MethodTools(self._deps, self._session, question.text).judge(real, method)
        ) is None:
            raise UnusableReplyError("the judge made no choice")
        return choice


def _parse_grade(reply: str) -> tuple[bool, str]:
    fields = [each for each in objects_in(reply) if "correct" in each]
    if not fields or (said := as_text(fields[-1]["correct"]).lower().rstrip(".")) not in _VERDICTS:
        raise ValueError('it holds no JSON object whose "correct" is yes or no')
    # A user's own prompt may ask for "reasoning".
    explanation = fields[-1].get("explanation") or fields[-1].get("reasoning")
    return _VERDICTS[said], clip(as_text(explanation), 500)
