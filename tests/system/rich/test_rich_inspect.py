"""What `inspect` shows of rich call data, and its check of what that links to."""

import json

from harness import rich
from harness.extensions import Call
from harness.repository import Repository
from harness.rich import brand, card, digest, IMAGE, NAME


def test_inspect_shows_what_was_verified_and_what_was_dropped(shared_lab, carrier):
    report = Call([carrier.identity(**brand())]).inspect(shared_lab, 0)
    assert report["identities"][0]["content"] == brand()
    assert rich.call_info(report) == rich.BRAND_LINES

    older = brand(rcdi={"/nam": digest(NAME.encode())})
    text = shared_lab.run("inspect", carrier.identity(**older)).stdout
    assert "Verified content" in text and "'icn' has a URL with no digest" in text
    assert "before RFC 9795" in text and "extra claims" not in text


def test_inspect_prints_no_control_character(shared_lab, carrier):
    name = "a\x1b[2J\x9b\u202e\r\u682a"
    value = rich.identity(carrier, **brand(name))
    text, data = (shared_lab.run("inspect", *flag, value, status=1) for flag in ([], ["--json"]))
    assert "bad-claim" in text.stdout and "\\x9b\\u202e\\r\u682a" in text.stdout
    assert data.json["claims"]["rcd"]["nam"] == name and "content" not in data.json
    assert not set("\x1b\x9b\u202e") & set(text.stdout + data.stdout)


def test_inspect_checks_links_on_request(shared_lab, carrier, repository, tmp_path):
    def check(status, rcd, rcdi):
        value = carrier.identity(rcd={"nam": NAME} | rcd, rcdi=rcdi)
        links = shared_lab.run("inspect", "--json", "--check-content", value, status=status).json
        return {each["pointer"]: each.get("text", each["status"]) for each in links["links"]}

    image = repository.publish(IMAGE, f"{repository.origin}/logo.png?size=64")
    shared_lab.run("inspect", carrier.identity(**brand(rcd={"nam": NAME, "icn": image})))
    assert repository.downloads(image) == 0

    logo = card(["logo", {}, "uri", image], ["tel", {}, "uri", "tel:+12155550100"])
    body = json.dumps(logo, indent=2).encode()
    links = {"icn": image, "jcl": repository.publish(body)}
    right = {"/icn": digest(IMAGE, "sha512"), "/jcl": digest(body, "sha384"),
             "/jcl/1/2/3": digest(IMAGE), "/jcl/1/1/3": digest(NAME)}
    assert check(0, links, right) == dict.fromkeys(right, "pass")
    found = check(1, links, right | {"/icn": digest(image), "/jcl": digest(logo)})
    assert list(found) == ["/icn", "/jcl"]
    assert "of the URL" in found["/icn"] and "canonical form" in found["/jcl"]

    large = bytes(1024 * 1024 + 1)
    with Repository(tmp_path) as forbidden:
        urls = [image, repository.publish(large), forbidden.publish(IMAGE), image + "0", image]
        body = rich.canonical(card(*(["photo", {}, "uri", url] for url in urls)))
        digests = dict(enumerate(map(digest, ["Other", b"", large, IMAGE, IMAGE]), 1))
        found = check(1, {"jcl": repository.publish(body)}, {"/jcl": digest(body)}
                      | {f"/jcl/1/{n}/3": each for n, each in digests.items()})
        assert forbidden.connections == []
    faults = "a value", "bytes served", "limit", "may not", "404", "no digest"
    for n, words in enumerate(faults, 1):
        assert words in found[f"/jcl/1/{n}/3"], found
    assert "jCard" in check(1, {"jcl": repository.publish(b"{}")}, {"/jcl": digest(b"{}")})["/jcl"]
