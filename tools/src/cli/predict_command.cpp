#include <fmt/core.h>

#include <cmath>

#include "data/src/image_file.hpp"
#include "tools/src/cli/deployment.hpp"
#include "tools/src/report/table.hpp"

namespace r2b2 {
namespace {

class PredictCommand : public Command {
 public:
  PredictCommand() { deployment_.defense = "none"; }

  void describe(Settings& settings) override { deployment_.describe(settings); }

  [[nodiscard]] std::string examples() const override {
    return "Examples:\n  r2b2 predict --model m.pt a.png b.npy\n  r2b2 predict --dataset mnist "
           "--defense r2b2 digit.png";
  }

  int run(const Invocation& call) override {
    if (call.arguments.empty()) {
      throw InputError("which images? Give one picture or .npy file, or more.");
    }
    const auto model = deployment_.build(read_image(call.arguments.front()).shape, call).classifier;
    const KnownDataset* known = deployment_.inputs.data.known();
    const bool named = known != nullptr && std::ssize(known->class_names) == model->classes();
    Table table{{"file", "class", "label", "probability"}, {}, 2};
    Json predictions = Json::array();
    for (const std::string& file : call.arguments) {
      const Answer answer = model->classify(conformed(
          read_image(file), model->input_shape(), deployment_.inputs.data.options.resize, file));
      std::vector<double> probabilities;
      for (const double score : answer.log_probabilities) {
        probabilities.push_back(std::exp(score));
      }
      const int label = answer.label();
      predictions.push_back({{"file", file},
                             {"label", answer.rejected() ? Json() : Json(label)},
                             {"probabilities", probabilities},
                             {"suspicious", answer.suspicious}});
      if (answer.rejected()) {
        table.rows.push_back({file, "rejected", "-", "-"});
      } else {
        table.rows.push_back({file, named ? known->class_names[label] : std::to_string(label),
                              std::to_string(label), fmt::format("{:.4f}", probabilities[label])});
      }
    }
    call.console.result(table.as_text(), to_text({{"predictions", predictions}}, 2));
    return 0;
  }

 private:
  Deployment deployment_;
};

}  // namespace

std::unique_ptr<Command> predict_command() { return std::make_unique<PredictCommand>(); }

}  // namespace r2b2
