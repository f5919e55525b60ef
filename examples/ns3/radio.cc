// ns-3 as a radio for satcts:Bridge: a slot on each line in, its results on each line out.
// docs/ns3.md describes the street, and --help lists the options.
#include "link.h"

#include <fstream>
#include <iostream>
#include <nlohmann/json.hpp>

using nlohmann::json;

constexpr double SLOT_S = 1e-3, STREET_HALF_M = 40;
constexpr double SWEEP_SLOTS = 2.28;  // 64 SSBs of 4 symbols at 120 kHz
constexpr double SWEEP_NOISE_DB = 1.5, SWEEP_FLOOR_DB = -10;
const std::map<std::string, double> SPEEDS_MPS{{"stand", 0}, {"walk", 1.4}, {"drive", 10}};

struct Ue {
    Ptr<ConstantVelocityMobilityModel> mobility;
    Link link;
    double got = 0, best = 0;  // bit/symbol, summed over all slots and over the judged ones
};

std::map<std::string, Ue> Populate(const Mast& mast, double powerDbm) {
    std::map<std::string, Ue> ues;
    auto random = CreateObjectWithAttributes<UniformRandomVariable>("Stream", IntegerValue(0));
    for (auto [kind, speed] : SPEEDS_MPS) {
        for (int n : {1, 2}) {
            Vector start(random->GetValue(30, 50), random->GetValue(-30, 30), 1.5);
            auto place = Place(start, {0, n == 1 ? speed : -speed, 0});
            Link link(mast, place, powerDbm, 100 * (1 + ues.size()));
            ues.emplace(kind + std::to_string(n),
                        Ue{DynamicCast<ConstantVelocityMobilityModel>(place), link});
        }
    }
    return ues;
}

void Move(Ue& ue) {
    double y = ue.mobility->GetPosition().y, speed = ue.mobility->GetVelocity().y;
    if (std::abs(y) > STREET_HALF_M && y * speed > 0) ue.mobility->SetVelocity({0, -speed, 0});
    ue.link.Follow();
}

// Of the best beam and MCS, for one who knows this very slot's fading.
double BestThroughput(const Link& link) {
    double best = 0;
    for (int beam = 0; beam < BEAMS; beam++) {
        auto snr = link.Snr(beam);
        for (int mcs = MCS_COUNT - 1; mcs >= 0 && Rate(mcs) > best; mcs--)
            best = std::max(best, Rate(mcs) * AckChance(snr, mcs));
    }
    return best;
}

void Sweep(const std::string& id, const Link& link, int strongest, json& measurements) {
    static auto noise = CreateObjectWithAttributes<NormalRandomVariable>("Stream", IntegerValue(1));
    std::vector<std::pair<double, int>> heard;
    for (int beam = 0; beam < BEAMS; beam++) {
        double snrDb = 10 * std::log10(Sum(link.Snr(beam)) / BLOCKS);
        heard.emplace_back(snrDb + SWEEP_NOISE_DB * noise->GetValue(), beam);
    }
    std::sort(heard.rbegin(), heard.rend());
    heard.resize(std::clamp(strongest, 0, BEAMS));
    for (auto [level, beam] : heard) {
        double snrDb = std::max(SWEEP_FLOOR_DB, std::round(level));
        measurements.push_back({{"ue", id}, {"beam", beam}, {"snr_db", snrDb}});
    }
}

// As coarse as a CQI: 1 dB of noise, in steps of 2 dB.
json Serving(const Link& link, const json& row) {
    static auto noise = CreateObjectWithAttributes<NormalRandomVariable>("Stream", IntegerValue(3));
    double snrDb = 10 * std::log10(Sum(link.Snr(row.at("beam"))) / BLOCKS) + noise->GetValue();
    snrDb = 2 * std::round(std::max(SWEEP_FLOOR_DB, snrDb) / 2);
    return {{"ue", row.at("ue")}, {"beam", row.at("beam")}, {"snr_db", snrDb}, {"kind", "serving"}};
}

json Transmit(std::map<std::string, Ue>& ues, const json& row) {
    static auto luck = CreateObjectWithAttributes<UniformRandomVariable>("Stream", IntegerValue(2));
    int beam = row.at("beam"), mcs = 0;
    while (mcs < MCS_COUNT && std::abs(Rate(mcs) - row.at("rate").get<double>()) > 0.001) mcs++;
    auto found = ues.find(row.at("ue"));
    if (found == ues.end() || beam >= BEAMS || mcs == MCS_COUNT)
        throw std::runtime_error(row.dump() + " is not of this network; serve ns3.toml");
    double chance = AckChance(found->second.link.Snr(beam), mcs);
    found->second.got += Rate(mcs) * chance;
    return {{"ue", found->first}, {"outcome", luck->GetValue() < chance ? "ack" : "nack"}};
}

int main(int argc, char** argv) try {
    unsigned seed = 1, sweepEvery = 160, reportEvery = 0, judgeEvery = 23;
    int strongest = 4;
    double powerDbm = 3;
    std::string scoreFile;
    CommandLine options;
    options.AddValue("seed", "of the UEs' places and channels", seed);
    options.AddValue("powerDbm", "the mast's", powerDbm);
    options.AddValue("sweepEvery", "slots between beam sweeps; 0 for none", sweepEvery);
    options.AddValue("reportEvery", "slots between reports on the beam in use", reportEvery);
    options.AddValue("strongest", "beams that a UE reports of a sweep", strongest);
    options.AddValue("score", "write each UE's throughput and its best to this file", scoreFile);
    options.Parse(argc, argv);
    RngSeedManager::SetRun(seed);

    Mast mast;
    auto ues = Populate(mast, powerDbm);
    long slots = 0, judged = 0, sweeps = 0;
    for (std::string line; std::getline(std::cin, line); slots++) {
        Simulator::Stop(Seconds(SLOT_S));
        Simulator::Run();
        bool sweep = sweepEvery && slots % sweepEvery == 0;
        bool judge = !scoreFile.empty() && slots % judgeEvery == 0;
        sweeps += sweep;
        judged += judge;
        json request = json::parse(line), reply{{"slot", request.at("slot")}};
        reply["results"] = reply["measurements"] = json::array();
        for (auto& [id, ue] : ues) {
            Move(ue);
            if (sweep) Sweep(id, ue.link, strongest, reply["measurements"]);
            if (judge) ue.best += BestThroughput(ue.link);
        }
        for (auto& row : request.at("assignments")) reply["results"].push_back(Transmit(ues, row));
        if (reportEvery && slots % reportEvery == 0)
            for (auto& row : request.at("assignments"))
                reply["measurements"].push_back(Serving(ues.at(row.at("ue")).link, row));
        std::cout << reply << std::endl;
    }
    if (judged) {
        json score;
        double airLeft = std::max(0.0, 1 - SWEEP_SLOTS * sweeps / slots);
        for (auto& [id, ue] : ues)
            score[id] = {{"got", airLeft * ue.got / slots}, {"best", ue.best / judged}};
        if (!(std::ofstream(scoreFile) << score << std::endl))
            throw std::runtime_error("cannot write " + scoreFile);
    }
    Simulator::Destroy();
} catch (const std::exception& error) {
    std::cerr << "ns-3 radio: " << error.what() << std::endl;
    return 1;
}
