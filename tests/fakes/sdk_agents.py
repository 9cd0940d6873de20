"""Plain tool loops on the vendors' real SDKs, which know nothing of budgets.

As a program, `python sdk_agents.py FORMAT` works until its model stops, and prints the answer.
"""

import sys

MODELS = {
    "messages": "claude-opus-5-5",
    "chat": "gpt-5.5",
    "responses": "gpt-6.3-astra",
    "gemini": "gemini-3.8-flash",
}
_SCHEMA = {"type": "object", "properties": {}}


class _Agent:
    """`url` is the gateway's. Without one, the SDK reads its own variables."""

    def __init__(
        self, url=None, *, stream=True, task="Do it.", result="Done.", key=None, headers=None, **options
    ):
        self.stream, self.result, self.options = stream, result, options
        self.history = [self.words(task)]
        self.client = self.connect(url, key, headers or {})
        self.calls = []

    def words(self, text):
        return {"role": "user", "content": text}

    def run(self):
        while True:
            text = self.step()
            if not self.calls:
                return text


class Messages(_Agent):
    def connect(self, url, key, headers):
        from anthropic import Anthropic

        return Anthropic(
            base_url=url and f"{url}/anthropic", api_key=key, default_headers=headers, timeout=60
        )

    def step(self):
        tools = [{"name": "work", "input_schema": _SCHEMA}]
        request = {
            "model": MODELS["messages"],
            "max_tokens": 128_000,
            "tools": tools,
            "messages": self.history,
            "cache_control": {"type": "ephemeral"},
        } | self.options
        if self.stream:
            with self.client.messages.stream(**request) as events:
                reply = events.get_final_message()
        else:
            reply = self.client.messages.create(**request)
        self.calls = [block.id for block in reply.content if block.type == "tool_use"]
        assert (reply.stop_reason == "tool_use") == bool(self.calls)
        self.history.append({"role": "assistant", "content": [block.to_dict() for block in reply.content]})
        if self.calls:
            self.history.append(
                self.words(
                    [{"type": "tool_result", "tool_use_id": id, "content": self.result} for id in self.calls]
                )
            )
        return "".join(block.text for block in reply.content if block.type == "text")


class _OnOpenAI(_Agent):
    def connect(self, url, key, headers):
        from openai import OpenAI

        return OpenAI(base_url=url and f"{url}/openai/v1", api_key=key, default_headers=headers, timeout=60)


class Chat(_OnOpenAI):
    def step(self):
        tools = [{"type": "function", "function": {"name": "work", "parameters": _SCHEMA}}]
        request = {"model": MODELS["chat"], "tools": tools, "messages": self.history} | self.options
        if self.stream:
            with self.client.chat.completions.stream(**request) as events:
                [choice] = events.get_final_completion().choices
        else:
            [choice] = self.client.chat.completions.create(**request).choices
        self.calls = [each.id for each in choice.message.tool_calls or ()]
        assert (choice.finish_reason == "tool_calls") == bool(self.calls)
        self.history.append(choice.message.to_dict())
        self.history += [{"role": "tool", "tool_call_id": id, "content": self.result} for id in self.calls]
        return choice.message.content


class Responses(_OnOpenAI):
    def step(self):
        tools = [{"type": "function", "name": "work", "parameters": _SCHEMA}]
        request = {"model": MODELS["responses"], "tools": tools, "input": self.history} | self.options
        if self.stream:
            with self.client.responses.stream(**request) as events:
                streamed = [
                    e.item.call_id
                    for e in events
                    if e.type == "response.output_item.done" and e.item.type == "function_call"
                ]
                reply = events.get_final_response()
        else:
            reply = self.client.responses.create(**request)
        self.calls = [item.call_id for item in reply.output if item.type == "function_call"]
        assert not self.stream or streamed == self.calls
        self.history += [item.to_dict(warnings=False) for item in reply.output]
        self.history += [
            {"type": "function_call_output", "call_id": id, "output": self.result} for id in self.calls
        ]
        self.reply_id = reply.id
        return reply.output_text


class Gemini(_Agent):
    def connect(self, url, key, headers):
        from google import genai

        return genai.Client(
            api_key=key, http_options={"base_url": url and f"{url}/gemini", "headers": headers}
        )

    def words(self, text):
        return {"role": "user", "parts": [{"text": text}]}

    def step(self):
        config = {"tools": [{"function_declarations": [{"name": "work"}]}]} | self.options
        request = {"model": MODELS["gemini"], "contents": self.history, "config": config}
        models = self.client.models
        chunks = (
            models.generate_content_stream(**request) if self.stream else [models.generate_content(**request)]
        )
        parts = [part for chunk in chunks for part in chunk.candidates[0].content.parts]
        self.calls = [part.function_call.name for part in parts if part.function_call]
        self.history.append({"role": "model", "parts": parts})
        if self.calls:
            results = [
                {"function_response": {"name": name, "response": {"result": self.result}}}
                for name in self.calls
            ]
            self.history.append({"role": "user", "parts": results})
        return "".join(part.text or "" for part in parts)


AGENTS = {"messages": Messages, "chat": Chat, "responses": Responses, "gemini": Gemini}

if __name__ == "__main__":
    print(AGENTS[sys.argv[1]](task="word " * 2000, result="line " * 2000).run())
