#include "meter.hpp"
#include "models/runtimes/torch/torch_runtime.hpp"
#include "r2b2/evaluate.hpp"

namespace r2b2 {
namespace {

struct Subject {
  explicit Subject(const Json& problem)
      : data(load_dataset(problem.at("dataset"))),
        model(
            load_classifier(problem.at("model").get<std::string>(), {.input_shape = data.shape})) {}

  Dataset data;
  std::shared_ptr<Classifier> model;
};

double bare_rate(const Subject& subject, int batch_size) {
  std::vector<Image> batch(batch_size);
  Meter meter(subject.model);
  // Each image is another, since a model doesn't compute what it has just computed.
  for (int id = 0; meter.seconds < 0.7;) {
    std::generate(batch.begin(), batch.end(),
                  [&] { return subject.data.image(id++ % subject.data.size()); });
    meter.classify(batch);
  }
  return meter.images / meter.seconds;
}

}  // namespace

Json time_passes(const Json& problem) {
  const Subject subject(problem);
  Json rates;
  for (const int batch : {1, 4, 16, 64}) {
    rates[std::to_string(batch)] = bare_rate(subject, batch);
  }
  return rates;
}

Json time_decoding(const Json& problem) {
  const Dataset data = load_dataset(problem.at("dataset"),
                                    {.shape = Shape{3, 224, 224},
                                     .crop = 0.875,
                                     .interpolation = DatasetOptions::Interpolation::kBilinear});
  std::vector<double> times;
  for (int i = 1; i < data.size(); ++i) {  // The first was read as the data was opened.
    times.push_back(seconds_of([&] { data.image(i); }));
  }
  return {{"seconds", std::ranges::min(times)}};
}

Json time_attack(const Json& problem) {
  const Subject subject(problem);
  const auto meter = std::make_shared<Meter>(subject.model);
  const EvaluationOptions options{.attacks = {"square"},
                                  .threat = {.epsilon = problem.at("epsilon"), .queries = 1000},
                                  .images = {.count = 200},
                                  .run = {.jobs = 1}};
  EvaluationSummary summary;
  const double seconds = seconds_of([&] { summary = evaluate(meter, subject.data, options); });
  return {{"libtorch", torch_version()},
          {"seconds", seconds},
          {"passes", meter->images},
          {"robust", summary.cells.front().robust_accuracy},
          {"share_in_model", meter->seconds / seconds}};
}

}  // namespace r2b2
