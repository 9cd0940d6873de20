"""Usage: python interactions_script.py"""

from google import genai

TOOLS = [{"type": "function", "name": "work", "parameters": {"type": "object", "properties": {}}}]
client, given, earlier = genai.Client(), "Do the task.", {}
while given:
    reply = client.interactions.create(model="gemini-3.8-flash", input=given, tools=TOOLS, **earlier)
    calls = [step for step in reply.steps if step.type == "function_call"]
    given = [
        {"type": "function_result", "call_id": each.id, "name": "work", "result": "1 " * 3000}
        for each in calls
    ]
    earlier = {"previous_interaction_id": reply.id}
print(reply.output_text)
