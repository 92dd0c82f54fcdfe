#pragma once

#include "api/evaluation_request.hpp"

// Where the request for an audit differs from that for an evaluation.
namespace r2b2 {

/// Turns `request` into an audit request. The audit's clock starts at this call.
EvaluationRequest audit_request(EvaluationRequest request = {});

/// Adds the image and run settings that apply to an audit, and the audit's own `--close`.
void describe_for_an_audit(Settings& settings, EvaluationOptions& options, AuditLimits& limits);

/// Sets an audit's attacks, images, defenses and epsilon. Call it before the model and the data are
/// loaded.
void take_audits_defaults(EvaluationRequest& request, const Context& context);

/// Gives the attacker gradients, unless the user has named another access or the model is of a kind
/// that has none.
void take_strongest_access(EvaluationRequest& request, const ProbedModel& model,
                           const Context& context);

}  // namespace r2b2
