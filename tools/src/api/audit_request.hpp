#pragma once

#include "api/evaluation_request.hpp"

// Where the request for an audit differs from that for an evaluation.
namespace r2b2 {

/// Makes it a request for an audit, whose time starts now.
EvaluationRequest audit_request(EvaluationRequest request = {});

/// Those settings of the images and of the run that an audit has.
void describe_for_an_audit(Settings& settings, EvaluationOptions& options, AuditLimits& limits);

/// Before anything is loaded: the attacks, the images, the defenses and epsilon.
void take_audits_defaults(EvaluationRequest& request, const Context& context);

/// Gives the attacker gradients, unless the user has named another access or the model is of a kind
/// that has none.
void take_strongest_access(EvaluationRequest& request, const ProbedModel& model,
                           const Context& context);

}  // namespace r2b2
