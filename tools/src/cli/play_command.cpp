#include <fmt/core.h>

#include "r2b2/src/agents/cast.hpp"
#include "tools/src/cli/convention_search.hpp"
#include "tools/src/play/arenas.hpp"

namespace r2b2 {
namespace {

class PlayCommand : public Command {
 public:
  PlayCommand() { selection_.count = 10; }

  void describe(Settings& settings) override {
    settings.add_choice("game", game_, {"image", "table", "synthetic"}, "What is played");
    r2b2::describe(settings, options_);
    inputs_.describe(settings);
    r2b2::describe(settings, selection_);
    settings.add(
        "contested", contested_,
        "Take only images on which random play sometimes fools the model, and sometimes not");
    settings.add_epsilon("epsilon", epsilon_,
                         "L-infinity bound of each move (default: the data set's)");
    settings.add(
        "vae", vae_,
        "Both sides' VAE: one file, or encoder,decoder (default: the shipped one, else cosines)");
    settings.add("attacker-vae", attacker_vae_, "The attacker's own VAE");
    settings.add("defender-vae", defender_vae_, "The defender's own VAE");
    settings.add("payoffs", payoffs_, "table: a .npy or CSV file for each player");
    settings.add_choice("relation", relation_, {"general-sum", "common", "constant-sum"},
                        "table, synthetic: how the others' payoffs follow from the first player's");
    settings.add("tables", tables_, "synthetic: how many games are drawn", {1, 1000});
    settings.add("actions", actions_,
                 "synthetic: actions of each player (default: 100, or 30 for more than two)",
                 {2, 1000});
  }

  [[nodiscard]] std::string examples() const override {
    return "Table and synthetic games default to --refit-every 0, --initial-rounds 1, and a prior "
           "scaled to the payoffs.\n\n"
           "Examples:\n"
           "  r2b2 play --dataset mnist --contested --match 0-vs-0,1-vs-0,0-vs-lite --images 10\n"
           "  r2b2 play --game table --payoffs a.npy,b.npy --match 2-vs-1 --level0 gp-mw --repeats "
           "5\n"
           "  r2b2 play --game synthetic --relation constant-sum --match auto-vs-1,1-vs-1";
  }

  int run(const Invocation& call) override {
    call.settings.blame("match", [&] {
      std::for_each(options_.matches.begin(), options_.matches.end(), parse_levels);
    });
    if (!payoffs_.empty() && game_ != Kind::kTable) {
      throw InputError("--payoffs is for --game table");
    }
    if (!inputs_.data.name.empty() && game_ != Kind::kImage) {
      throw InputError("--dataset is for --game image");
    }
    options_.run.monitor = call.console.monitor();
    const Arena arena = game_ == Kind::kImage ? images(call) : tables(call);
    complete_run(options_.run, "play", inputs_, call);
    publish(play(arena, options_, provenance_of(call)), call.console);
    return 0;
  }

 private:
  enum class Kind { kImage, kTable, kSynthetic };

  Arena images(const Invocation& call) {
    epsilon_ = epsilon_.value_or(inputs_.data.usual_epsilon());
    call.settings.blame("epsilon", [&] { require_pixel_units(*epsilon_); });
    const auto [data, probed] = inputs_.load_data_and_model(call.console);
    check_clean_accuracy(inputs_, *probed.classifier, data, call);
    std::shared_ptr<Autoencoder> common;
    if (attacker_vae_.empty() || defender_vae_.empty()) {
      common = inputs_.load_vae(vae_, "vae", data, call.console);
      if (!common) {
        call.console.message("no --vae: moves are made in a basis of 8 cosines");
        common = make_cosine_basis(data.shape);
      }
    }
    const auto attacker = attacker_vae_.empty() ? common
                                                : inputs_.load_vae(attacker_vae_, "attacker's vae",
                                                                   data, call.console);
    const auto defender = defender_vae_.empty() ? common
                                                : inputs_.load_vae(defender_vae_, "defender's vae",
                                                                   data, call.console);
    if (!call.settings.given("samples") &&
        std::max(attacker->latent_size(), defender->latent_size()) > 2) {
      options_.agents.samples = 1000;  // As in the paper, for CIFAR-10.
    }
    return image_arena(
        {data, probed.classifier, attacker, defender, *epsilon_, selection_, contested_}, options_);
  }

  Arena tables(const Invocation& call) {
    std::vector<TableGame> games;
    std::string title = "the given payoff table";
    if (game_ == Kind::kTable) {
      const TableGame& table = games.emplace_back(read_table_game(payoffs_, relation_));
      std::string numbers;
      for (const std::vector<double>& values : table.payoffs) {
        numbers.append(reinterpret_cast<const char*>(values.data()),
                       values.size() * sizeof(double));
      }
      inputs_.checksums["payoffs"] = sha256(numbers);
    } else {
      const auto players = static_cast<int>(parse_levels(options_.matches.front()).size());
      actions_ = actions_.value_or(players > 2 ? 30 : 100);
      for (int i = 0; i < tables_; ++i) {
        Rng rng = Rng(options_.run.seed).split("tables").split(i);
        games.push_back(draw_table_game(std::max(players, 2), *actions_, relation_, rng));
      }
      title = fmt::format("{} payoff tables drawn from a GP", tables_);
    }
    take_table_defaults(games.front(), call.settings);
    return table_arena(std::move(games), title, options_);
  }

  /// The default prior is for payoffs from 0 to 1. It is stretched to the table's range.
  void take_table_defaults(const TableGame& table, const Settings& settings) {
    double low = table.payoffs.front().front();
    double high = low;
    for (const std::vector<double>& values : table.payoffs) {
      low = std::min(low, *std::min_element(values.begin(), values.end()));
      high = std::max(high, *std::max_element(values.begin(), values.end()));
    }
    const double stretch = high > low ? (high - low) * (high - low) : 1;
    GpOptions& gp = options_.agents.gp;
    gp.mean = settings.given("gp-mean") ? gp.mean : (low + high) / 2;
    gp.variance *= settings.given("gp-variance") ? 1 : stretch;
    gp.noise *= settings.given("gp-noise") ? 1 : stretch;
    gp.refit_every = settings.given("refit-every") ? gp.refit_every : 0;
    options_.agents.initial_rounds =
        settings.given("initial-rounds") ? options_.agents.initial_rounds : 1;
  }

  Kind game_ = Kind::kImage;
  PlayOptions options_;
  Inputs inputs_;
  ImageSelection selection_;
  bool contested_ = false;
  std::optional<double> epsilon_;
  std::vector<std::filesystem::path> vae_;
  std::vector<std::filesystem::path> attacker_vae_;
  std::vector<std::filesystem::path> defender_vae_;
  std::vector<std::filesystem::path> payoffs_;
  PayoffRelation relation_ = PayoffRelation::kGeneralSum;
  int tables_ = 10;
  std::optional<int> actions_;
};

}  // namespace

std::unique_ptr<Command> play_command() { return std::make_unique<PlayCommand>(); }

}  // namespace r2b2
