#include "api/audit_request.hpp"
#include "attack/attacks.hpp"
#include "cli/command.hpp"
#include "cli/publish.hpp"
#include "cli/table_help.hpp"
#include "defense/defenses.hpp"

namespace r2b2 {
namespace {

class EvaluateCommand : public Command {
 public:
  explicit EvaluateCommand(EvaluationRequest request = {}) : request_(std::move(request)) {}

  void describe(Settings& settings) override { r2b2::describe(settings, request_); }

  [[nodiscard]] std::string details() const override {
    return table_help("Attacks", attack_table()) + table_help("Defenses", defense_table());
  }

  [[nodiscard]] std::string examples() const override {
    if (request_.audit) {
      return "The same command goes on from where it stopped.\n\nExamples:\n"
             "  r2b2 audit --model m.onnx --dataset test/\n"
             "  r2b2 audit --model m.onnx --dataset test/ --defender kit --minutes 15";
    }
    return "Examples:\n"
           "  r2b2 evaluate --dataset mnist --defense none,r2b2 --images 50\n"
           "  r2b2 evaluate --dataset cifar10 --model m.pt --access gradients --epsilon "
           "4/255,8/255\n"
           "  r2b2 evaluate --dataset mnist --model http://127.0.0.1:8000/v2/models/classifier";
  }

  int run(const Invocation& call) override {
    const Context context = call.working_context();
    const FinishedEvaluation finished = r2b2::run(resolve(request_, context), context);
    show(finished, call.console);
    if (request_.audit) {
      context.monitor.check_stop();  // An interrupted audit has a report, but passes no gate.
    }
    if (finished.gate_missed) {
      call.console.message("gate missed: " + *finished.gate_missed);
      return 3;
    }
    if (std::ranges::any_of(finished.summary.cells,
                            [](const auto& cell) { return cell.errors > 0; })) {
      call.console.message(
          "error: the model failed on some queries. The same command tries those attacks again.");
      return 1;
    }
    return 0;
  }

 private:
  EvaluationRequest request_;
};

}  // namespace

std::unique_ptr<Command> audit_command() {
  return std::make_unique<EvaluateCommand>(audit_request());
}
std::unique_ptr<Command> evaluate_command() { return std::make_unique<EvaluateCommand>(); }

}  // namespace r2b2
