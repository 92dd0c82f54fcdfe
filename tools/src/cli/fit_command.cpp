#include "api/fit_request.hpp"
#include "cli/command.hpp"
#include "cli/publish.hpp"

namespace r2b2 {
namespace {

class FitCommand : public Command {
 public:
  void describe(Settings& settings) override { r2b2::describe(settings, request_); }

  [[nodiscard]] std::string examples() const override {
    return "Example:\n  r2b2 fit --model m.onnx --dataset validation/ --out kit";
  }

  int run(const Invocation& call) override {
    show(run_fit(request_, call.working_context()), call.console);
    return 0;
  }

 private:
  FitRequest request_;
};

}  // namespace

std::unique_ptr<Command> fit_command() { return std::make_unique<FitCommand>(); }

}  // namespace r2b2
