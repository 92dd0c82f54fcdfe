#include "requests.hpp"

#include <fmt/core.h>

#include "api/audit_request.hpp"
#include "api/fit_request.hpp"
#include "api/play_request.hpp"
#include "data/image/crop.hpp"
#include "data/image/pixels.hpp"
#include "r2b2/gp/vector_math.hpp"

namespace r2b2 {
namespace {

template <class Request>
auto fill_and_run(Request& request, const NamedSettings& named, const Monitor& monitor) {
  Settings settings;
  describe(settings, request);
  set_all(settings, named);
  set_blas_threads(1);
  const Platform platform = package_platform();
  const Context context{platform, settings, monitor};
  return run(resolve(request, context), context);
}

Result evaluated(EvaluationRequest request, const NamedSettings& named, const Objects& objects) {
  const FinishedEvaluation finished = fill_and_run(request, named, objects.monitor);
  return {finished.report.json, finished.report.text, finished.report.html, finished.gate_missed};
}

}  // namespace

void set_all(Settings& settings, const NamedSettings& named) {
  for (const auto& [name, value] : named) {
    if (const auto* text = std::get_if<std::string>(&value)) {
      settings.set(canonical_name(name), *text);
    } else {
      settings.set_items(canonical_name(name), std::get<std::vector<std::string>>(value), "", {});
    }
  }
}

Dataset lazy_dataset(const std::function<Array(int)>& image, std::vector<int> labels,
                     std::vector<std::string> names) {
  const auto read = [image](int index) {
    Image found = std::move(images_in(image(index)).at(0));
    require_unit_range(found, fmt::format("image {} of the data set", index));
    return found;
  };
  // Stand-ins of one pixel let the labels be checked as those of any data set are.
  std::vector<Image> stand_ins(labels.size(), Image({1, 1, 1}));
  Dataset data = make_dataset(std::move(stand_ins), std::move(labels));
  data.shape = read(0).shape;
  data.image = read;
  if (names.size() >= data.class_names.size()) {
    data.class_names = std::move(names);
    data.label_kind = Dataset::Labels::kSortedNames;
  }
  return fitted(std::move(data), {});
}

Result evaluate_from_python(const NamedSettings& named, const Objects& objects) {
  return evaluated({.inputs = objects.inputs, .own_surrogates = objects.surrogates}, named,
                   objects);
}

Result audit_from_python(const NamedSettings& named, const Objects& objects) {
  return evaluated(audit_request({.inputs = objects.inputs, .own_surrogates = objects.surrogates}),
                   named, objects);
}

Result fit_from_python(const NamedSettings& named, const Objects& objects) {
  FitRequest request{.inputs = objects.inputs, .own_surrogates = objects.surrogates};
  Settings settings;
  describe(settings, request);
  set_all(settings, named);
  set_blas_threads(1);
  const Report report = run_fit(request, {package_platform(), settings, objects.monitor}).report;
  return {report.json, report.text, report.html};
}

Result play_from_python(const NamedSettings& named, const Objects& objects) {
  PlayRequest request{.own_game = objects.game, .inputs = objects.inputs};
  const FinishedPlay finished = fill_and_run(request, named, objects.monitor);
  finished.require_no_failure();
  return {finished.report.json, finished.report.text, finished.report.html};
}

}  // namespace r2b2
