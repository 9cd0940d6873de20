"""Each search provider's wire format. Every query gets ten hits of its own."""

from urllib.parse import quote


def hits(query):
    return [(f"{query} {n}", f"https://example.org/{quote(query)}/{n}", f"About {query}.") for n in range(10)]


def serper(request):
    found = hits(request.json["q"])
    return {"organic": [{"title": t, "link": u, "snippet": s} for t, u, s in found], "credits": 1}


def brave(request):
    found = hits(request.params["q"])
    return {"web": {"results": [{"title": t, "url": u, "description": s} for t, u, s in found]}}


def tavily(request):
    return {"results": _results(request.json["query"]), "usage": {"credits": 1}}


def searxng(request):
    return {"results": _results(request.params["q"]), "unresponsive_engines": []}


def _results(query):
    return [{"title": t, "url": u, "content": s} for t, u, s in hits(query)]
