/* `audit verify`, from its passes to its verdict. */
#include "proof.h"

static json_int_t total_of(const json_t *chains, const char *member)
{
    json_int_t total = 0;
    for (size_t i = 0; i < json_array_size(chains); i++) {
        total += json_integer_value(json_object_get(json_array_get(chains, i), member));
    }
    return total;
}

static bool list_files(struct proof *proof, struct error *error)
{
    return proof->source ? copy_reader_list(proof->source, &proof->files, error)
                         : audit_files_list(proof->inquiry->directory, &proof->files, error);
}

static bool gather(struct proof *proof, struct error *error)
{
    if ((proof->inquiry->service_log && !proof_gather_service_log(proof, error)) ||
        !list_files(proof, error)) {
        return false;
    }
    proof_gather_sealers(proof);
    for (size_t i = 0; i < proof->files.count; i += audit_files_of_chain(&proof->files, i).count) {
        proof_gather_chain(proof, audit_files_of_chain(&proof->files, i));
    }
    /* A running server may have begun new files, to which the references already point. */
    audit_files_free(&proof->files);
    return list_files(proof, error) &&
           (proof->files.count > 0 || proof->references.len > 0 ||
            FAIL(error, "%s holds no audit log", proof->inquiry->directory)) &&
           (!proof->references.failed || FAIL(error, "out of memory"));
}

static void check_unsealed(struct proof *proof, const json_t *chains)
{
    if (total_of(chains, "unsealed") <= proof->inquiry->max_unsealed) {
        return;
    }
    for (size_t i = 0; i < json_array_size(chains); i++) {
        const json_t *chain = json_array_get(chains, i);
        struct finding finding = {"unsealed", json_member(chain, "chain").ptr,
                                  json_number_member(chain, "sealed_through") + 1,
                                  .is_doubt = true};
        if (json_number_member(chain, "unsealed") > 0) {
            proof_problem(
                proof, finding,
                "its unsealed tail is %lld long, and at most %lld records in all may lack a seal",
                (long long)json_number_member(chain, "unsealed"),
                (long long)proof->inquiry->max_unsealed);
        }
    }
}

static const char *find_verdict(const struct proof *proof, const json_t *acknowledged)
{
    bool is_damaged = proof->overflowed;
    for (size_t i = 0; i < json_array_size(proof->problems); i++) {
        is_damaged |= json_is_true(json_object_get(json_array_get(proof->problems, i), "damage"));
    }
    return is_damaged                             ? "damaged"
           : json_array_size(proof->problems) > 0 ? "cannot-tell"
           : json_array_size(acknowledged) > 0    ? "acknowledged"
                                                  : "whole";
}

static json_t *report_on(struct proof *proof, struct copy_reader *reader)
{
    json_t *chains = proof_walk_chains(proof);
    check_unsealed(proof, chains);
    if (!audit_files_have_custodian(&proof->files)) {
        json_array_append_new(proof->notes, json_string(AUDIT_NO_CUSTODIAN));
    }
    json_t *acknowledged = proof_take_acknowledged(proof);
    json_t *copy = NULL;
    if (reader->copy) {
        copy = json_pack("{sssb}", "node", reader->copy->node, "alone", proof->source != NULL);
    }
    if (reader->copy && !proof->source) {
        proof_compare(proof, reader);
    }
    return json_pack("{sb ss sI sI sI so sO so sO so*}", "ok",
                     !proof->overflowed && json_array_size(proof->problems) == 0, "verdict",
                     find_verdict(proof, acknowledged), "records", total_of(chains, "records"),
                     "signatures", total_of(chains, "signatures"), "unsealed",
                     total_of(chains, "unsealed"), "chains", chains, "problems", proof->problems,
                     "acknowledged", acknowledged, "notes", proof->notes, "copy", copy);
}

json_t *audit_verify(const struct audit_inquiry *inquiry, struct error *error)
{
    struct copy_reader reader = {inquiry->copy};
    struct proof proof = {
        .inquiry = inquiry,
        .source = inquiry->directory ? NULL : &reader,
        .excuses = json_object(),
        .doubtful_excuses = json_object(),
        .doubts = json_object(),
        .acknowledgements = json_array(),
        .named_keys = json_object(),
        .problems = json_array(),
        .notes = json_array(),
    };
    json_t *const held[] = {
        proof.excuses,    proof.doubtful_excuses, proof.doubts, proof.acknowledgements,
        proof.named_keys, proof.problems,         proof.notes};
    bool ok = true;
    for (size_t i = 0; i < ARRAY_LEN(held); i++) {
        ok = ok && held[i];
    }
    ok = ok ? gather(&proof, error) : FAIL(error, "out of memory");
    json_t *report = ok ? report_on(&proof, &reader) : NULL;
    if (ok && (!report || reader.failed)) {
        error_set(error, "%s", reader.failed ? reader.error.text : "out of memory");
        json_decref(report);
        report = NULL;
    }
    copy_reader_close(&reader);
    audit_files_free(&proof.files);
    buffer_free(&proof.references);
    for (size_t i = 0; i < ARRAY_LEN(held); i++) {
        json_decref(held[i]);
    }
    return report;
}
