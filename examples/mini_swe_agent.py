"""mini-swe-agent under a cap on its commands. Use it as any other agent class, with `budget="total=50"`."""

from minisweagent.agents.default import DefaultAgent

from bats_policies import BudgetSpentError, BudgetTracker

SUBMIT = "echo COMPLETE_TASK_AND_SUBMIT_FINAL_OUTPUT"


class BudgetedAgent(DefaultAgent):
    def __init__(self, model, env, *, budget="total=50", **config):
        super().__init__(model, env, **config)
        self.tracker = BudgetTracker(budget)
        self.config.system_template += f"\n\n{self.tracker.guideline}\n\n{self.tracker.block()}"
        self.may_submit_for_free = True

    def execute_actions(self, message):
        outputs = [self.execute(action) for action in message.get("extra", {}).get("actions", [])]
        return self.add_messages(
            *self.model.format_observation_messages(message, outputs, self.get_template_vars())
        )

    def execute(self, action):
        # Handing in the work is a command too, and it has to be possible with nothing left.
        if self.may_submit_for_free and action["command"].lstrip().startswith(SUBMIT):
            self.may_submit_for_free = False
        else:
            try:
                self.tracker.charge("bash")
            except BudgetSpentError as refusal:
                return {"output": str(refusal), "returncode": 1, "exception_info": ""}
        result = self.env.execute(action)
        return result | {"output": self.tracker.annotate(result["output"])}
