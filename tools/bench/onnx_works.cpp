#include <onnxruntime_cxx_api.h>

#include <algorithm>

#include "attack/attacks.hpp"
#include "attack/counting_oracle.hpp"
#include "data/formats/npy.hpp"
#include "data/image/image_file.hpp"
#include "data/image/pixels.hpp"
#include "data/support/files.hpp"
#include "models/perturbations.hpp"
#include "r2b2/onnx.hpp"
#include "works.hpp"

namespace r2b2 {
namespace {

struct OnnxProblem {
  std::string onnx;
  std::string attack;
  int queries = 0;
};
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE_WITH_DEFAULT(OnnxProblem, onnx, attack, queries)

/// A session as its documentation sets one up, on one thread.
class BareSession {
 public:
  explicit BareSession(const std::string& file)
      : session_(environment_, file.c_str(), on_one_thread()),
        input_(session_.GetInputNames().at(0)),
        output_(session_.GetOutputNames().at(0)) {}

  void run(Image& image) {
    const std::array<std::int64_t, 4> sizes = {1, image.shape.channels, image.shape.height,
                                               image.shape.width};
    const Ort::Value value = Ort::Value::CreateTensor(
        memory_, image.pixels.data(), image.pixels.size(), sizes.data(), sizes.size());
    session_.Run(Ort::RunOptions(nullptr), std::array{input_.c_str()}.data(), &value, 1,
                 std::array{output_.c_str()}.data(), 1);
  }

 private:
  static Ort::SessionOptions on_one_thread() {
    Ort::SessionOptions options;
    options.SetIntraOpNumThreads(1);
    return options;
  }

  Ort::Env environment_{ORT_LOGGING_LEVEL_ERROR};
  Ort::MemoryInfo memory_ = Ort::MemoryInfo::CreateCpu(OrtArenaAllocator, OrtMemTypeDefault);
  Ort::Session session_;
  std::string input_;
  std::string output_;
};

/// Each is another, since a model doesn't compute what it has just computed.
std::vector<Image> unrelated_scenes(Shape shape, int count, Rng& rng) {
  std::vector<Image> images(count);
  std::generate(images.begin(), images.end(), [&] {
    const Image smooth = add_scaled(Image(shape, 0.5F), 0.4, smooth_field(shape, 40, rng));
    return clamp_to_unit(add_scaled(smooth, 0.01, gaussian_noise(shape, rng)));
  });
  return images;
}

/// The two take turns, so that both meet the same machine. `ours` returns its seconds for a query.
Json beside_bare(const std::function<void(Image&)>& bare, Shape shape, int turns,
                 const std::function<double(std::vector<Image>&)>& ours) {
  Rng rng(0);
  std::vector<std::pair<double, double>> times;
  for (int turn = 0; turn < turns; ++turn) {
    std::vector<Image> images = unrelated_scenes(shape, std::max(10, 200'000 / shape.size()), rng);
    bare(images.back());
    const double seconds = seconds_of([&] { std::for_each(images.begin(), images.end(), bare); });
    times.emplace_back(ours(images), seconds / static_cast<double>(images.size()));
  }
  std::sort(times.begin(), times.end(),
            [](const auto& a, const auto& b) { return a.first / a.second < b.first / b.second; });
  return {{"ours", times[turns / 2].first}, {"bare", times[turns / 2].second}};
}

}  // namespace

/// Writes gradient.npy beside the model, for the log-probability of class 0 at image.npy.
Json time_gradient(const Json& problem) {
  const std::filesystem::path file = nlohmann::json(problem).get<OnnxProblem>().onnx;
  const Image image = read_image(file.parent_path() / "image.npy");
  const auto model = load_onnx_classifier(file, {.input_shape = image.shape});
  const auto slope = [](std::size_t /*index*/, const Answer& answer) {
    std::vector<double> by_class(answer.log_probabilities.size());
    by_class[0] = 1;
    return by_class;
  };
  const auto gradient = [&] { return model->gradients({&image, 1}, slope).front().by_pixel; };
  const double first =
      seconds_of([&] { write_file(file.parent_path() / "gradient.npy", to_npy(gradient())); });
  std::vector<double> times(8);
  std::ranges::generate(times, [&] { return seconds_of(gradient); });
  return {{"first", first}, {"seconds", std::ranges::min(times)}};
}

Json time_large_attack(const Json& problem) {
  constexpr Shape kShape{3, 224, 224};
  const auto given = nlohmann::json(problem).get<OnnxProblem>();
  BareSession bare(given.onnx);
  const auto model = load_onnx_classifier(given.onnx);
  // At this radius no attack succeeds, so that each runs through its whole schedule.
  const Threat threat{.epsilon = 1e-6, .queries = given.queries};
  return beside_bare(
      [&](Image& image) { bare.run(image); }, kShape, 3,
      [&](std::vector<Image>& images) {
        CountingOracle oracle(*model, {images[0], model->classify(images[0]).label(), {}, threat});
        const double seconds =
            seconds_of([&] { oracle.run(make_attack(Spec::parse(given.attack), {}), Rng(0)); });
        return seconds / (threat.queries - oracle.queries_left());
      });
}

}  // namespace r2b2
