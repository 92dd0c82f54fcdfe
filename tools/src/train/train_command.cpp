#include "train/train_command.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include "data/datasets/data_flags.hpp"
#include "data/image/pixels.hpp"
#include "data/image/sizes.hpp"
#include "data/support/files.hpp"
#include "data/support/json.hpp"
#include "data/support/locked_file.hpp"
#include "data/support/thread_pool.hpp"
#include "inputs/kits.hpp"
#include "models/runtimes/torch/torch_runtime.hpp"
#include "models/training/training.hpp"
#include "train/defender_fitting.hpp"
#include "train/kit_request.hpp"
#include "train/photo_kit.hpp"

namespace r2b2 {
namespace {

namespace fs = std::filesystem;

enum class ModelKind { kClassifier, kVae, kDefender, kPurifier };

std::vector<std::string> kind_names() { return {"classifier", "vae", "defender", "purifier"}; }
std::string name_of(ModelKind kind) { return kind_names().at(static_cast<int>(kind)); }

class TrainCommand : public Command {
 public:
  void describe(Settings& settings) override {
    inputs_.describe(settings);
    inputs_.describe_labels(settings);
    r2b2::describe(settings, inputs_.remote.emplace());
    settings.at("model").help = "defender: fit it to this classifier, a file or an endpoint's URL";
    settings.at("classes").is_common = false;
    settings.at("resize").common();
    settings.at("input-shape").common().help =
        "Size of the images to train on (default: the model's, else the first one's)";
    settings.add("out", out_, "The file to write, or its folder (default: KIND.pt)").common();
    settings.add("images", images_, "Train on a random sample of so many images", {2}).common();
    settings
        .add("epochs", epochs_,
             "Passes over the data (default: 6; vae 12; defender 3, or 5000 steps)", {0, 1e6})
        .common();
    settings.add("batch-size", batch_size_, "Images in a step (default: 64; vae 128; defender 32)",
                 {1, 1e6});
    settings.add("learning-rate", learning_rate_,
                 "Peak rate of AdamW (default: 0.004; vae and defender 0.002)", {1e-9, 10});
    settings
        .add("width", width_, "Channels of the first layers (default: 16; a color defender 32)",
             {2, 512})
        .common();
    only_for(ModelKind::kClassifier,
             settings.add_epsilon("adversarial", adversarial_.epsilon,
                                  "train on adversarial examples within this L-infinity radius"))
        .common();
    only_for(ModelKind::kClassifier, settings.add("attack-steps", adversarial_.steps,
                                                  "steps of PGD for each batch of --adversarial",
                                                  {AdversarialTraining::kFewestSteps, 1000}));
    only_for(ModelKind::kClassifier,
             settings.add("noise", augmentation_.noise,
                          "train under Gaussian noise of this deviation, for --defense smoothing",
                          {0, 10}));
    only_for(ModelKind::kClassifier,
             settings.add("shift", augmentation_.shift,
                          "the most pixels by which training images are moved", {0, 1000}));
    only_for(ModelKind::kClassifier,
             settings.add("mirror", augmentation_.mirror, "also train on mirror images"));
    only_for(ModelKind::kClassifier,
             settings.add("average-mirror", augmentation_.average_mirror,
                          "answer with the mean over an image and its mirror, at twice the cost"));
    only_for(
        ModelKind::kClassifier,
        settings.add("muon", base_.muon, "move the kernels by Muon, which needs fewer epochs"));
    only_for(ModelKind::kClassifier,
             settings.add("start", base_.start, "go on from this file, which r2b2 train wrote"));
    only_for(ModelKind::kVae,
             settings.add("latent", latent_, "latent dimensions (default: 2 if dense, else 8)",
                          {1, 1024}));
    only_for(ModelKind::kVae,
             settings.add_choice("architecture", architecture_, {"auto", "dense", "convolutional"},
                                 "auto is dense for small gray images"));
    only_for(ModelKind::kDefender,
             settings.add_epsilon("epsilon", epsilon_,
                                  "the attacker's L-infinity budget (default: the data set's)"))
        .common();
    only_for(
        ModelKind::kDefender,
        settings.add("vae", vae_, "a file from 'r2b2 train vae' to use, in place of training one"));
    only_for(ModelKind::kPurifier, settings.add("also", more_, "more data sets to learn from"));
    settings
        .add("minutes", kit_.minutes, "purifier, or defender with --model: how long to train",
             {0.001, 1e6})
        .common();
    settings.add("steps", kit_.steps,
                 "defender with --model: the witness's steps, in place of --minutes", {1, 1e9});
    settings.add("seed", base_.seed, "All randomness flows from this");
    settings.add("jobs", jobs_, "Threads (default: one for each core)", {1, 1024});
  }

  [[nodiscard]] std::string examples() const override {
    return "A run that is stopped resumes when the same command is given again.\n\n"
           "Examples:\n  r2b2 train classifier --dataset mnist --out digits.pt\n"
           "  r2b2 train classifier --dataset cifar10 --adversarial 8/255 --out robust.pt\n"
           "  r2b2 train vae --dataset cifar10 --out vae.pt\n"
           "  r2b2 train defender --model m.pt --dataset photos/ --epsilon 8/255 --out kit";
  }

  int run(const Invocation& call) override {
    const auto kind = static_cast<ModelKind>(
        find_name(call.only_argument("classifier, vae, defender or purifier"), kind_names(),
                  "kind of model"));
    warn_of_unused_flags(kind, call);
    if (is_taught(kind)) {
      return train_for_a_model(kind, call);
    }
    if (out_.empty() || fs::is_directory(out_) || !out_.has_extension()) {
      out_ /= name_of(kind) + ".pt";
    }
    require_writable(out_);
    require_new_file();
    const Dataset data = sample_of(data_.load_for_a_new_model(inputs_.conventions.input_shape),
                                   images_.value_or(std::numeric_limits<int>::max()));
    for (int i = 0; i < data.size() && data_.known() == nullptr; ++i) {
      data.image(i);  // A bad file shows now, and not in the middle of an epoch.
    }
    claim_file();
    set_torch_threads(thread_count(jobs_));
    monitor_ = call.console.monitor();
    for (const std::string& note : data.notes) {
      monitor_.message(note);
    }
    scores_ = {{"file", out_.string()}};
    write_file(out_, kind == ModelKind::kClassifier ? classifier(data)
                     : kind == ModelKind::kVae      ? vae(data)
                                                    : defender(data));
    fs::remove(checkpoint(""));
    fs::remove(checkpoint(".vae"));
    fs::remove(lock_file());
    if (kind != ModelKind::kDefender) {
      score(kind, data);
    }
    std::string text;
    for (const auto& [name, value] : scores_.items()) {
      text += fmt::format("{}: {}\n", join(split(name, "_"), " "),
                          value.is_string() ? printable(value.get<std::string>())
                                            : fmt::format("{:.4g}", value.get<double>()));
    }
    call.console.result(text, to_text(scores_, 2));
    if (kind == ModelKind::kClassifier && adversarial_.epsilon) {
      call.console.message(how_to_measure(*adversarial_.epsilon));
    }
    return 0;
  }

 private:
  enum class Architecture { kAuto, kDense, kConvolutional };

  [[nodiscard]] bool is_taught(ModelKind kind) const {
    return kind == ModelKind::kPurifier ||
           (kind == ModelKind::kDefender && !inputs_.model.location.empty());
  }

  int train_for_a_model(ModelKind kind, const Invocation& call) {
    if (kit_.steps && call.settings.given("minutes")) {
      throw InputError("--steps and --minutes exclude each other");
    }
    if (out_.empty() || fs::is_directory(out_) || !out_.has_filename()) {
      out_ /= kKitInAFolder;
    }
    kit_.out = out_;
    require_writable(out_);
    require_new_file();
    claim_file();
    set_torch_threads(thread_count(jobs_));
    kit_.epsilon = epsilon_.value_or(usual_epsilon(data_.name));
    kit_.seed = base_.seed;
    const Context context = call.working_context();
    FittedKit fitted = kind == ModelKind::kPurifier
                           ? FittedKit{train_photo_kit(inputs_, more_, kit_, context)}
                           : r2b2::run({kit_, images_}, inputs_, context);
    write_file(out_, fitted.file);
    for (const fs::path& file : kit_.checkpoints()) {
      fs::remove(file);
    }
    fs::remove(lock_file());
    fitted.figures["file"] = out_.string();
    call.console.result(fmt::format("file: {}\n{}", printable(out_.string()), fitted.text),
                        to_text(fitted.figures, 2));
    return 0;
  }

  /// Marks a flag that serves one kind of model, and says so in its help.
  Setting& only_for(ModelKind kind, Setting& setting) {
    setting.help = name_of(kind) + ": " + setting.help;
    flags_of_one_kind_.emplace_back(setting.name, kind);
    return setting;
  }

  void warn_of_unused_flags(ModelKind kind, const Invocation& call) const {
    for (const auto& [flag, owner] : flags_of_one_kind_) {
      if (owner != kind && !(kind == ModelKind::kPurifier && flag == "epsilon") &&
          call.settings.given(flag)) {
        call.console.message(fmt::format("warning: --{} is for 'train {}', and does nothing here",
                                         flag, name_of(owner)));
      }
    }
    const bool for_a_model = is_taught(kind);
    for (const char* flag : {"epochs", "batch-size", "learning-rate", "width", "vae"}) {
      if (for_a_model && call.settings.given(flag)) {
        call.console.message(fmt::format("warning: --{} does nothing with --model", flag));
      }
    }
    for (const char* flag : {"model", "minutes", "steps", "classes", "label-offset", "mean", "std",
                             "input-range", "channels"}) {
      if (!for_a_model && call.settings.given(flag)) {
        call.console.message(fmt::format(
            "warning: --{} is for 'train defender --model', and does nothing here", flag));
      }
    }
    if (kind == ModelKind::kClassifier && !adversarial_.epsilon &&
        call.settings.given("attack-steps")) {
      call.console.message("warning: --attack-steps does nothing without --adversarial");
    }
  }

  /// Says how to measure robustness, since the attack used in training is too weak to give a figure
  /// that can be trusted.
  [[nodiscard]] std::string how_to_measure(double epsilon) const {
    return fmt::format(
        "That accuracy is on clean images. To measure what the model holds, give it as --model to: "
        "r2b2 evaluate --dataset {} --epsilon {} --access gradients",
        data_.known() != nullptr ? data_.name : "HELD_OUT_IMAGES", epsilon);
  }

  /// Only the draft of a kit that a stopped run has left may be replaced.
  void require_new_file() const {
    const auto is_a_draft = [&] {
      return !kit_.out.empty() && fs::exists(kit_.draft_checkpoint()) &&
             read_file(kit_.draft_checkpoint()) == sha256(read_file(out_));
    };
    if (fs::exists(out_) && !is_a_draft()) {
      throw InputError(fmt::format("{} exists. Remove it, or give another --out.", out_.string()));
    }
  }

  /// Two runs would overwrite each other's checkpoint, and the slower one the other's model.
  void claim_file() {
    fs::create_directories(fs::absolute(out_).parent_path());
    if (!lock_.emplace(lock_file(), O_WRONLY | O_CREAT).try_lock()) {
      throw InputError(fmt::format("another run is writing to {}", out_.string()));
    }
    require_new_file();  // Another may have ended while the data loaded.
  }

  [[nodiscard]] fs::path lock_file() const {
    return out_.parent_path() / ("." + out_.filename().string() + ".lock");
  }

  [[nodiscard]] fs::path checkpoint(const std::string& part) const {
    return out_.string() + part + ".checkpoint";
  }

  /// The training options from the flags. The arguments are the defaults for flags that were not
  /// given.
  [[nodiscard]] TrainingOptions options(int epochs, int batch_size, double learning_rate,
                                        int width) const {
    return {epochs_.value_or(epochs),
            batch_size_.value_or(batch_size),
            learning_rate_.value_or(learning_rate),
            width_.value_or(width),
            base_.seed,
            inputs_.conventions.device,
            checkpoint("")};
  }

  [[nodiscard]] std::string classifier(const Dataset& data) const {
    TrainingOptions chosen = options(6, 64, 0.004, 16);
    chosen.muon = base_.muon;
    chosen.start = base_.start;
    return train_classifier(data, chosen, augmentation_, adversarial_, monitor_);
  }

  [[nodiscard]] std::string vae(const Dataset& data) const {
    const bool dense = architecture_ == Architecture::kAuto ? is_tiny(data.shape)
                                                            : architecture_ == Architecture::kDense;
    return train_vae(data, options(12, 128, 0.002, 16),
                     dense ? VaeArchitecture::kDense : VaeArchitecture::kConvolutional,
                     latent_.value_or(dense ? 2 : 8), monitor_);
  }

  std::string defender(const Dataset& data) {
    const double epsilon = epsilon_.value_or(usual_epsilon(data_.name));
    const int steps = std::max(data.size() / batch_size_.value_or(32), 1);
    const TrainingOptions purifier =
        options(std::max(3, 5000 / steps), 32, 0.002, data.shape.channels == 1 ? 16 : 32);
    FittedDefender fitted =
        fit_defender(data, epsilon, purifier, vae_, checkpoint(".vae"), monitor_);
    scores_["epsilon"] = epsilon;
    scores_["match_radius"] = fitted.match_radius;
    return std::move(fitted.file);
  }

  /// Scores the file as it was written. Only the known data sets have test images of their own.
  void score(ModelKind kind, const Dataset& training) {
    const bool held_out = data_.known() != nullptr;
    const Dataset data =
        sample_of(held_out ? data_.load(Split::kTest, training.shape) : training, 10'000);
    const auto model = kind == ModelKind::kClassifier ? load_classifier(out_) : nullptr;
    const auto autoencoder =
        model ? nullptr : load_autoencoder({out_}, {data.image(0), data.image(data.size() - 1)});
    double sum = 0;
    for (int i = 0; i < data.size(); ++i) {
      const Image image = data.image(i);
      sum += model ? static_cast<double>(model->classify(image).label() == data.labels[i])
                   : rms_distance(image, autoencoder->decode(autoencoder->encode(image)));
    }
    scores_[fmt::format("{}_{}", held_out ? "test" : "training",
                        model ? "accuracy" : "rms_error")] = sum / data.size();
  }

  Inputs inputs_;
  const DataFlags& data_ = inputs_.data;
  KitTrainingOptions kit_;
  fs::path out_;
  fs::path vae_;
  std::vector<fs::path> more_;
  std::optional<int> images_;
  std::optional<int> epochs_;
  std::optional<int> batch_size_;
  std::optional<double> learning_rate_;
  std::optional<int> width_;
  std::optional<int> latent_;
  std::optional<int> jobs_;
  std::optional<double> epsilon_;
  Architecture architecture_ = Architecture::kAuto;
  Augmentation augmentation_;
  AdversarialTraining adversarial_;
  std::vector<std::pair<std::string, ModelKind>> flags_of_one_kind_;
  TrainingOptions base_;
  Monitor monitor_;
  Json scores_;
  std::optional<LockedFile> lock_;
};

}  // namespace

std::unique_ptr<Command> libtorch_train_command() { return std::make_unique<TrainCommand>(); }

}  // namespace r2b2
