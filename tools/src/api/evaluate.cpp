// The C++ front end.

#include "r2b2/evaluate.hpp"

#include "api/audit_request.hpp"

namespace r2b2 {
namespace {

EvaluationRequest request_for(const std::shared_ptr<Classifier>& model, const Dataset& data,
                              const EvaluationOptions& options) {
  EvaluationRequest request{.options = options};
  request.inputs.model.classifier = model;
  request.inputs.own_data = data;
  request.inputs.labels = options.labels;
  request.inputs.own_kit = options.kit;
  request.inputs.own_vae = options.autoencoder;
  for (const std::shared_ptr<Classifier>& surrogate : options.surrogates) {
    request.own_surrogates.push_back({.classifier = surrogate});
  }
  if (options.epsilons.empty()) {
    request.options.epsilons = {options.threat.epsilon};
  }
  return request;
}

EvaluationSummary summary_for(EvaluationRequest request) {
  Settings settings;
  describe(settings, request);
  const Platform platform;
  const Context context{platform, settings, request.options.run.monitor};
  return run(resolve(request, context), context).summary;
}

}  // namespace

EvaluationSummary evaluate(const std::shared_ptr<Classifier>& model, const Dataset& data,
                           const EvaluationOptions& options) {
  return summary_for(request_for(model, data, options));
}

EvaluationSummary audit(const std::shared_ptr<Classifier>& model, const Dataset& data,
                        const EvaluationOptions& options, double minutes) {
  EvaluationRequest request = audit_request(request_for(model, data, options));
  request.audit->minutes = minutes;
  EvaluationSummary summary = summary_for(std::move(request));
  options.run.monitor.check_stop();
  return summary;
}

}  // namespace r2b2
