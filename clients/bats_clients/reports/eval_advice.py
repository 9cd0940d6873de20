"""An eval's advice in words. It says only what the data show."""

from bats_clients.evaluation.comparison import MARGIN, Conclusion, Figures
from bats_clients.reports.eval_tables import mean_cost, percent, percent_range


def describe_advice(summary: Figures) -> str:
    if (advice := summary["advice"]) is None:
        return "Nothing is graded yet, so there is no advice."
    if advice["finding"] == Conclusion.NOTHING_RIGHT:
        return "No run was right, so there is nothing to recommend. Read some runs with `bats-mcp report`."
    [row] = (row for row in summary["configurations"] if row["name"] == advice["cheapest"])
    sentences = [_describe_conclusion(advice, row)]
    if (share := advice["search_share"]) is not None:
        split = "{search:.1f} searches to {browse:.1f} browses".format(**advice["mean_calls"])
        sentences.append(f"The runs of {row['name']} used {split} ({share:.0%} search).")
    if not advice["costs_known"]:
        sentences.append("Some costs are unknown, so the order by cost may be wrong.")
    return " ".join(sentences)


def _describe_conclusion(advice: Figures, row: Figures) -> str:
    name, cost = row["name"], mean_cost(advice["mean_usd"], advice["costs_known"])
    score = f"{percent(row['accuracy'])} (95% interval {percent_range(row['interval'])})"
    others = ", ".join(each for each in advice["contenders"] if each != name)
    match advice["finding"]:
        case Conclusion.ALONE:
            return f"{name} scored {score} at {cost} a run. There is nothing to compare it with."
        case Conclusion.BEST:
            return f"Use {name}, at {cost} a run. It scored {score}, clearly above every other."
        case Conclusion.AS_GOOD:
            return (
                f"Use {name}, at {cost} a run. It scored {score}, costs no more than {others}, "
                f"and is at worst {MARGIN * 100:.0f} points less accurate."
            )
    return (
        f"More questions are needed: {advice['against_best']['questions']} cannot tell {name} from {others}, "
        f"and about {advice['questions_needed']:,} in all might. "
        f"Of these, {name} is the cheapest, at {cost} a run, and it scored {score}."
    )
