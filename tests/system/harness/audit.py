"""A reader, a verifier and a forger of audit logs, which follow only audit-format.md."""

import hashlib
import json
from collections import defaultdict

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import utils

from . import atis, packed, passport
from .wait import wait_for

NO_HASH = "0" * 64
HASH_MEMBER = b',"hash":"'


class Broken(Exception):
    """The log fails a step of "Verifying"."""


def require(condition, what):
    if not condition:
        raise Broken(what)


def fingerprint(public_key):
    return hashlib.sha256(public_key.public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)).hexdigest()


def files(directory, chain=None):
    """One chain's files or all, in order; of a file in both forms, the plain one."""
    pattern = f"{chain or '*'}.{'[0-9]' * 12}.jsonl"
    found = {file.stem: file for file in directory.glob(f"{pattern}.zst")}
    found |= {file.name: file for file in directory.glob(pattern)}
    return [found[name] for name in sorted(found)]


def content(file):
    return packed.unpack(file) if file.suffix == ".zst" else file.read_bytes()


def lines(file):
    return content(file).split(b"\n")[:-1]


def records(directory, event=None, chain=None):
    """What the log says, unchecked."""
    found = [json.loads(line) for file in files(directory, chain) for line in lines(file)]
    return [record for record in found if event in (None, record["event"])]


def head(record):
    return {name: record[name] for name in ("chain", "seq", "time", "hash")}


def sealed_text(seal):
    heads = ["{chain} {seq} {time} {hash}".format(**each) for each in seal["heads"]]
    return "\n".join(["stirvault audit seal 1", seal["signed_at"], *heads, ""]).encode()


def _read_chains(directory):
    chains = defaultdict(list)
    torn = set()
    for file in files(directory):
        name = file.name.removesuffix(".zst").rsplit(".", 2)[0]
        *whole, rest = content(file).split(b"\n")
        require(name not in torn, f"a line without an end before {file}")
        torn |= {name} if rest else set()
        for line in whole:
            hashed, _, rest = line.rpartition(HASH_MEMBER)
            require(rest == hashlib.sha256(hashed).hexdigest().encode() + b'"}', f"hash: {line}")
            record = json.loads(line)
            require((record["version"], record["chain"]) == (1, name), f"misplaced: {line}")
            if name in chains:
                last = chains[name][-1]
                require((record["seq"], record["prev"]) == (last["seq"] + 1, last["hash"]),
                        f"out of order: {line}")
            chains[name].append(record)
    return dict(chains)


def _check_seal(seal, keys):
    key = {fingerprint(each): each for each in keys}.get(seal["key"])
    require(key, f"unknown key: {seal}")
    der = utils.encode_dss_signature(*passport.split_signature(passport.decode(seal["signature"])))
    try:
        key.verify(der, sealed_text(seal), passport.ES256)
    except InvalidSignature:
        raise Broken(f"forged: {seal}") from None


def _excuses_of(chain):
    """(chain, through, before) from each prune that the writer who announced it went on to seal."""
    waiting = []
    for record in chain:
        if record["event"] == "start":
            waiting = []
        elif record["event"] == "prune":
            waiting.append(record)
        elif record["event"] == "seal" and record["heads"][0]["chain"] == record["chain"]:
            seen = {each["chain"]: each["seq"] for each in record["heads"]}
            for prune in [each for each in waiting if each["seq"] <= record["heads"][0]["seq"]]:
                waiting.remove(prune)
                for name, through in prune.get("through", seen).items():
                    yield name, through, prune["before"]


def _check_start(first, excuses):
    if first["seq"] == 1:
        require(first["prev"] == NO_HASH, f"not a first record: {first}")
    else:
        require(first["event"] == "rotate" and first["chain"].startswith("custodian-") and any(
            name == first["chain"] and first["seq"] - 1 <= through and first["after"] < before
            for name, through, before in excuses), f"beheaded: {first}")


def _check_head(named, chains):
    require(named["chain"] in chains, f"missing: {named}")
    chain = chains[named["chain"]]
    index = named["seq"] - chain[0]["seq"]
    require(index < 0 or index < len(chain) and chain[index]["hash"] == named["hash"],
            f"changed: {named}")


def notes_of_sealers(directory):
    """Each chain's, oldest first."""
    return {file.stem: [json.loads(line) for line in file.read_bytes().split(b"\n") if line]
            for file in directory.glob("*.jsonl")}


def _check_term(seal, notes):
    own, sealer = seal["heads"][0], None
    for note in notes.get(seal["chain"], []) if own["chain"] == seal["chain"] else []:
        if note["head"]["seq"] < own["seq"] or "key" in note and note["head"]["seq"] == own["seq"]:
            sealer = note.get("key")
    require(sealer in (None, seal["key"]), f"not the sealer: {seal}")


def verify(directory, *keys, sealers=None):
    """Raises Broken, or returns the number of records in each chain's unsealed tail.

    The keys count as given with --key. `sealers` is the directory of notes, if there is one.
    """
    chains = _read_chains(directory)
    notes = notes_of_sealers(sealers) if sealers else {}
    sealed = defaultdict(int)
    heads = [note["head"] for each in notes.values() for note in each]
    for record in (record for chain in chains.values() for record in chain):
        if record["event"] == "seal":
            _check_seal(record, keys)
            _check_term(record, notes)
            for each in record["heads"] if record["heads"][0]["chain"] == record["chain"] else []:
                heads.append(each)
                sealed[each["chain"]] = max(sealed[each["chain"]], each["seq"])
        elif record["event"] in ("custodian-start", "custodian-lost") and record.get("head"):
            heads.append(record["head"])

    excuses = [each for chain in chains.values() for each in _excuses_of(chain)]
    for chain in chains.values():
        _check_start(chain[0], excuses)
    for each in heads:
        _check_head(each, chains)
    return {name: sum(each["seq"] > sealed[name] and each["event"] != "seal" for each in chain)
            for name, chain in chains.items()}


def line_of(record):
    """The record's line, with a hash that suits what it now says."""
    members = {name: value for name, value in record.items() if name != "hash"}
    hashed = json.dumps(members, separators=(",", ":"), ensure_ascii=False).encode()[:-1]
    return hashed + HASH_MEMBER + hashlib.sha256(hashed).hexdigest().encode() + b'"}'


def rechained(changed_lines):
    """Those lines with every `seq`, `prev` and `hash` made good, as anyone can without a key."""
    result = [line_of(json.loads(changed_lines[0]))]
    for line in changed_lines[1:]:
        last = json.loads(result[-1])
        result.append(line_of(json.loads(line) | {"seq": last["seq"] + 1, "prev": last["hash"]}))
    return result


def write(file, new_lines):
    file.write_bytes(b"".join(line + b"\n" for line in new_lines))


def seal_members(seal, key):
    r_and_s = utils.decode_dss_signature(key.sign(sealed_text(seal), passport.ES256))
    return {"key": fingerprint(key.public_key()),
            "signature": passport.encode(passport.join_signature(*r_and_s))}


class Chain:
    """Writes a chain, or goes on with one, at whatever `time` it is given."""

    def __init__(self, directory, name, time="2020-01-01T00:00:00.000Z"):
        directory.mkdir(parents=True, exist_ok=True)
        self.directory, self.name, self.time = directory, name, time
        self.last = (records(directory, chain=name) or [{"seq": 0, "hash": NO_HASH}])[-1]
        self.file = (files(directory, name) or [self._next_file()])[-1]

    def _next_file(self):
        return self.directory / f"{self.name}.{self.last['seq'] + 1:012}.jsonl"

    def add(self, event, **members):
        line = line_of({"version": 1, "chain": self.name, "seq": self.last["seq"] + 1,
                        "prev": self.last["hash"], "time": self.time, "event": event} | members)
        with open(self.file, "ab") as file:
            file.write(line + b"\n")
        self.last = json.loads(line)
        return self.last

    def sign(self, request_id="request", **changes):
        return self.add("sign", client="sbc", request_id=request_id, credential="carrier",
                        header={"alg": "ES256", "ppt": "shaken"}, claims=atis.claims(**changes),
                        signature=passport.encode(bytes(64)))

    def rotate(self):
        self.file = self._next_file()
        return self.add("rotate", after=self.last["time"])

    def note_sealer(self, key):
        point = key.public_key().public_bytes(serialization.Encoding.X962,
                                              serialization.PublicFormat.UncompressedPoint)
        with open(self.directory.with_name("sealers") / f"{self.name}.jsonl", "a") as file:
            note = {"version": 1, "head": head(self.last), "key": fingerprint(key.public_key())}
            print(json.dumps(note | {"point": passport.encode(point)}), file=file)

    def seal(self, key, *others):
        seal = {"heads": [head(each.last) for each in (self, *others)], "signed_at": self.time}
        return self.add("seal", **seal, **seal_members(seal, key))


def directory_of(lab):
    return lab.directory / "state" / "audit"


def sealers_of(lab):
    return lab.directory / "state" / "sealers"


def reseal(file, change, key):
    """Passes a chain's one file through `change`, and seals it anew wherever it was sealed."""
    done = []
    for line in change(lines(file)):
        record = json.loads(line)
        if done:
            record |= {"seq": done[-1]["seq"] + 1, "prev": done[-1]["hash"]}
        if record["event"] == "seal":
            record["heads"] = [head(done[-1])]
            record |= seal_members(record, key)
        done.append(json.loads(line_of(record)))
    write(file, [line_of(each) for each in done])


def public_pem(*public_keys):
    return b"".join(key.public_bytes(serialization.Encoding.PEM,
                                     serialization.PublicFormat.SubjectPublicKeyInfo)
                    for key in public_keys)


def assert_whole(lab, *more_keys):
    """Requires that both verifiers pass the lab's log alike, and returns the command's report."""

    def independently():
        return verify(directory_of(lab), lab.public_key, *more_keys, sealers=sealers_of(lab))

    def of_one_moment():
        """A running server may seal at any time."""
        tails = independently()
        report = lab.run("audit", "verify", "--json").json
        return tails == independently() and (report, tails)

    report, tails = wait_for(of_one_moment, "the log to hold still")
    assert report["ok"] and {each["chain"]: each["unsealed"] for each in report["chains"]} == tails
    return report
