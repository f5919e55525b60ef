// One UE's downlink at 28 GHz. Channel, path loss, movement and block errors are all ns-3's.
#pragma once

// That header came with 3.38, which also changed the arrays' and the channel's interfaces.
#if __has_include(<ns3/matrix-array.h>)
#error "This example needs ns-3.37, as in Debian 12. Your ns-3 is newer, and has other interfaces."
#include <stop here, as the errors that follow would only hide that one>
#endif

#include <ns3/antenna-module.h>
#include <ns3/core-module.h>
#include <ns3/lte-amc.h>
#include <ns3/lte-mi-error-model.h>
#include <ns3/mobility-module.h>
#include <ns3/node.h>
#include <ns3/spectrum-signal-parameters.h>
#include <ns3/three-gpp-channel-model.h>
#include <ns3/three-gpp-propagation-loss-model.h>
#include <ns3/three-gpp-spectrum-propagation-loss-model.h>

#include <numeric>

using namespace ns3;

constexpr double CARRIER_HZ = 28e9, BLOCK_HZ = 12 * 120e3, NOISE_DBM = -174 + 76.6 + 9;
constexpr int BLOCKS = 32, DATA_SYMBOLS = BLOCKS * 12 * 11, MCS_COUNT = 29;
constexpr int ROWS = 4, COLUMNS = 16, BEAMS = ROWS * COLUMNS;

inline int BlockBits(int mcs) {
    static auto amc = CreateObject<LteAmc>();
    return amc->GetDlTbSizeFromMcs(mcs, BLOCKS);
}

inline double Rate(int mcs) { return double(BlockBits(mcs)) / DATA_SYMBOLS; }

inline double AckChance(const SpectrumValue& snr, int mcs) {
    std::vector<int> blocks(BLOCKS);
    std::iota(blocks.begin(), blocks.end(), 0);
    int bytes = BlockBits(mcs) / 8;
    return 1 - LteMiErrorModel::GetTbDecodificationStats(snr, blocks, bytes, mcs, {}).tbler;
}

inline Ptr<MobilityModel> Place(Vector position, Vector velocity = {}) {
    auto mobility = CreateObject<ConstantVelocityMobilityModel>();
    CreateObject<Node>()->AggregateObject(mobility);
    mobility->SetPosition(position);
    mobility->SetVelocity(velocity);
    return mobility;
}

// A 4 × 16 array, 10 m up, that looks along x. Its beams are a grid, row by row.
struct Mast {
    Ptr<MobilityModel> place = Place({0, 0, 10});
    Ptr<PhasedArrayModel> array = CreateObjectWithAttributes<UniformPlanarArray>(
        "NumRows", UintegerValue(ROWS), "NumColumns", UintegerValue(COLUMNS), "AntennaElement",
        PointerValue(CreateObject<ThreeGppAntennaModel>()));
    std::vector<PhasedArrayModel::ComplexVector> codebook;

    Mast() {
        for (int beam = 0; beam < BEAMS; beam++) {
            double down = 0.2 * (beam / COLUMNS), across = 0.1 * (beam % COLUMNS - 7.5);
            double azimuth = std::asin(across / std::sqrt(1 - down * down));
            // In 3.37 GetBeamformingVector points to the mirror image of its direction.
            codebook.push_back(array->GetSteeringVector(Angles(azimuth, std::acos(-down))));
            for (auto& weight : codebook.back()) weight /= std::sqrt(ROWS * COLUMNS);
        }
    }
};

class Link {
  public:
    Link(const Mast& mast, Ptr<MobilityModel> ue, double powerDbm, int64_t stream)
        : m_mast(mast), m_ue(ue), m_powerDbm(powerDbm), m_stream(stream) {
        std::vector<double> centres;
        for (int n = 0; n < BLOCKS; n++) centres.push_back(CARRIER_HZ + n * BLOCK_HZ);
        m_signal->psd = Create<SpectrumValue>(Create<SpectrumModel>(centres));
        m_antenna->SetBeamformingVector({1});
        // Drawn once. ns-3's own model would forget it when a channel that uses it is dropped.
        auto street = CreateObject<ThreeGppUmiStreetCanyonChannelConditionModel>();
        street->AssignStreams(stream + 10);
        if (street->GetChannelCondition(mast.place, ue)->IsLos())
            m_sight = CreateObject<AlwaysLosChannelConditionModel>();
        m_pathLoss->SetChannelConditionModel(m_sight);
        m_pathLoss->SetFrequency(CARRIER_HZ);
        m_pathLoss->AssignStreams(stream + 20);
        // In 3.37 the second shadowing value is not correlated with the first.
        m_pathLoss->CalcRxPower(powerDbm, mast.place, ue);
    }

    // Once a slot.
    void Follow() {
        double receivedDbm = m_pathLoss->CalcRxPower(m_powerDbm, m_mast.place, m_ue);
        *m_signal->psd = std::pow(10, (receivedDbm - NOISE_DBM) / 10);
        if (!m_fading || CalculateDistance(m_ue->GetPosition(), m_drawnAt) > REDRAW_M) Redraw();
    }

    // Linear, for each resource block.
    SpectrumValue Snr(int beam) const {
        m_mast.array->SetBeamformingVector(m_mast.codebook[beam]);
        return *m_fading->CalcRxPowerSpectralDensity(m_signal, m_mast.place, m_ue, m_mast.array,
                                                     m_antenna);
    }

  private:
    static constexpr double REDRAW_M = 0.25;

    // ns-3's own UpdatePeriod draws unrelated clusters, and without it their angles never move.
    // The same random numbers at the new place give the same clusters, turned with the UE.
    void Redraw() {
        auto channel = CreateObjectWithAttributes<ThreeGppChannelModel>(
            "Frequency", DoubleValue(CARRIER_HZ), "Scenario", StringValue("UMi-StreetCanyon"),
            "ChannelConditionModel", PointerValue(m_sight));
        channel->AssignStreams(m_stream);
        m_fading = CreateObject<ThreeGppSpectrumPropagationLossModel>();
        m_fading->SetChannelModel(channel);
        m_drawnAt = m_ue->GetPosition();
    }

    const Mast& m_mast;
    Ptr<MobilityModel> m_ue;
    double m_powerDbm;
    int64_t m_stream;
    Vector m_drawnAt;
    Ptr<PhasedArrayModel> m_antenna = CreateObjectWithAttributes<UniformPlanarArray>(
        "NumRows", UintegerValue(1), "NumColumns", UintegerValue(1));
    Ptr<SpectrumSignalParameters> m_signal = Create<SpectrumSignalParameters>();
    Ptr<ChannelConditionModel> m_sight = CreateObject<NeverLosChannelConditionModel>();
    Ptr<ThreeGppPropagationLossModel> m_pathLoss =
        CreateObject<ThreeGppUmiStreetCanyonPropagationLossModel>();
    Ptr<ThreeGppSpectrumPropagationLossModel> m_fading;
};
