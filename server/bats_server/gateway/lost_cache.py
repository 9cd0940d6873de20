"""The warning that a long prompt is paid for in full on every turn."""


def uncached_warning(host: str) -> str:
    return (
        f"A long prompt is sent again on every turn and is not being cached at {host}, which makes it "
        "several times dearer. Some agents ask for caching only at an address that they know. To let "
        f"the agent keep its own address, add `--model-host {host}`."
    )
