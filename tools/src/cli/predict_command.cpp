#include <fmt/core.h>

#include <cmath>

#include "api/deployment.hpp"
#include "cli/command.hpp"
#include "data/formats/npy.hpp"
#include "data/image/crop.hpp"
#include "data/image/image_file.hpp"
#include "data/support/json.hpp"
#include "report/table.hpp"

namespace r2b2 {
namespace {

class PredictCommand : public Command {
 public:
  PredictCommand() { deployment_.defense = "none"; }

  void describe(Settings& settings) override {
    deployment_.describe(settings);
    deployment_.inputs.describe_classes(settings);
    settings.add("label-offset", deployment_.inputs.labels.offset,
                 "So many outputs, such as a background class, come before the --classes");
  }

  [[nodiscard]] std::string examples() const override {
    return "Examples:\n  r2b2 predict --model m.onnx a.png b.npy\n  r2b2 predict --dataset mnist "
           "--defense r2b2 digit.png";
  }

  int run(const Invocation& call) override {
    if (call.arguments.empty()) {
      throw InputError("which images? Give one picture or .npy file, or more.");
    }
    const bool framing_was_given =
        deployment_.inputs.data.rescales() || deployment_.inputs.data.options.bit_depth;
    const auto model =
        deployment_.build(read_image(call.arguments.front()).shape, call.context()).classifier;
    const std::vector<std::string> names = deployment_.names_of_outputs();
    Table table{{"file", "class", "label", "probability"}, {}, 2};
    Json predictions = Json::array();
    int status = 0;
    for (const std::string& file : call.arguments) {
      Image image = read_image(file);
      // An array at the model's size, as a saved example is, has been through its pipeline already.
      if (framing_was_given || !is_npy(file) || image.shape != model->input_shape()) {
        image = fitted(image, model->input_shape(), deployment_.inputs.data.options, file);
      }
      try {
        const Answer answer = model->classify(image);
        predictions.push_back(prediction_for(file, answer));
        if (!answer.rejected() && !deployment_.inputs.labels.classes.empty()) {
          predictions.back()["class"] = names[answer.label()];
        }
        table.rows.push_back(row_for(file, answer, names));
      } catch (const ModelError& error) {
        call.console.message(fmt::format("error: {}: {}", file, error.what()));
        predictions.push_back(prediction_for(file, {}));
        predictions.back()["error"] = error.what();
        table.rows.push_back({file, "error", "-", "-"});
        status = 1;
      }
    }
    call.console.result(table.as_text(), to_text({{"predictions", predictions}}, 2));
    return status;
  }

 private:
  static Json prediction_for(const std::string& file, const Answer& answer) {
    std::vector<double> probabilities;
    for (const double score : answer.log_probabilities) {
      probabilities.push_back(std::exp(score));
    }
    return {{"file", file},
            {"label", answer.rejected() ? Json() : Json(answer.label())},
            {"probabilities", probabilities},
            {"suspicious", answer.suspicious}};
  }

  static std::vector<std::string> row_for(const std::string& file, const Answer& answer,
                                          const std::vector<std::string>& names) {
    if (answer.rejected()) {
      return {file, "rejected", "-", "-"};
    }
    const int label = answer.label();
    return {file, names.empty() ? std::to_string(label) : names[label], std::to_string(label),
            fmt::format("{:.4f}", std::exp(answer.log_probabilities[label]))};
  }

  Deployment deployment_;
};

}  // namespace

std::unique_ptr<Command> predict_command() { return std::make_unique<PredictCommand>(); }

}  // namespace r2b2
