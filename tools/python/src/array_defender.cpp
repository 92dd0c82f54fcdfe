#include "array_defender.hpp"

#include <cmath>

#include "data/image/pixels.hpp"
#include "inputs/kits.hpp"
#include "models/adapter/conventions.hpp"
#include "r2b2/gp/vector_math.hpp"

namespace r2b2 {

ArrayDefender::ArrayDefender(const NamedSettings& named, const Objects& objects) {
  DefenderOptions options;
  ModelOptions conventions;
  std::optional<double> match_radius;
  std::filesystem::path file;
  bool reject = false;
  Settings settings;
  describe(settings, conventions);
  ModelSource source = objects.inputs.model;
  settings.add("model", source.location, "");
  settings.add("defender", file, "");
  settings.add("match-radius", match_radius, "", {0, 2});
  settings.add_epsilon("epsilon", options.epsilon, "");
  settings.add("probes", options.probes, "");
  settings.add("hold", options.hold, "");
  settings.add("reject", reject, "");
  settings.add("lock", options.lock, "");
  settings.add("cooldown", options.cooldown, "");
  settings.add("memory", options.memory, "");
  settings.add("seed", options.seed, "");
  set_all(settings, named);
  if (!conventions.input_shape && source.kind() != ModelSource::Kind::kFile) {
    throw InputError("a defender needs its input shape");
  }
  set_blas_threads(1);
  const Platform platform = package_platform();
  OpenOptions open;
  open.conventions = conventions;
  open.sample = [&] { return Image(*conventions.input_shape, 0.5F); };
  open.runtimes = platform.runtimes;
  const auto model = open_model(source, open).classifier;
  const Image gray(model->input_shape(), 0.5F);
  const KitFunctions& functions = objects.inputs.kit_functions;
  if (!file.empty() && (functions.purifier || functions.encode)) {
    throw InputError("give either a defender file, or a purifier and a vae");
  }
  options.kit =
      file.empty() ? functions.open(gray) : open_kit(named_kit(file, platform), "cpu", platform);
  options.kit.match_radius = match_radius ? match_radius : options.kit.match_radius;
  options.on_conflict =
      reject ? DefenderOptions::OnConflict::kReject : DefenderOptions::OnConflict::kAnswer;
  defender_ = std::make_shared<Defender>(model, options);
}

std::pair<Array, std::vector<bool>> ArrayDefender::classify(const Array& images) {
  std::vector<Image> queries = images_in(images);
  for (Image& query : queries) {
    require_unit_range(query, "an image");
  }
  const auto classes = static_cast<std::size_t>(defender_->classes());
  Array scores{{queries.size(), classes}, {}};
  std::vector<bool> suspicious;
  for (Answer& answer : defender_->classify(queries)) {
    answer.log_probabilities.resize(classes, std::nanf(""));
    scores.values.insert(scores.values.end(), answer.log_probabilities.begin(),
                         answer.log_probabilities.end());
    suspicious.push_back(answer.suspicious);
  }
  return {scores, suspicious};
}

std::map<std::string, std::uint64_t> ArrayDefender::stats() const {
  const DefenderStats now = defender_->stats();
  return {{"queries", now.queries},     {"probes", now.probes}, {"attacks_seen", now.attacks_seen},
          {"evictions", now.evictions}, {"tracks", now.tracks}, {"bytes", now.bytes}};
}

}  // namespace r2b2
